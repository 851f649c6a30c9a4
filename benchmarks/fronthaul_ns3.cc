// A fronthaul tree in ns-3: point-to-point links with drop-tail queues, and nodes that forward at layer 2.
//
// It reads from its standard input:
//   the numbers of links and of APs, 1 if packets go down and else 0, and the first and last due time that count
//   for each link: the next link towards the CPU or -1, the rate in bit/s, the delay in ns, and the buffer in bytes
//   for each packet, in order of time: its AP, when it is due in ns, and its bytes on the wire
// AP l sends on link l.
//
// It prints the hops that were played and the processor seconds of that, then for each AP the packets that arrived with
// their longest and summed delay in ns, and then the drops of each link.

#include <ns3/core-module.h>
#include <ns3/network-module.h>
#include <ns3/point-to-point-module.h>

#include <algorithm>
#include <cstdint>
#include <ctime>
#include <iostream>
#include <vector>

using namespace ns3;

namespace
{

// The device adds PPP's protocol field, which is the frame's only header. It accepts no protocol but IP's.
constexpr uint32_t PPP_BYTES = 2;
constexpr uint16_t IPV4 = 0x0800;
constexpr int CPU = -1;

struct Link
{
    int above;
    Ptr<NetDevice> sender;
    Ptr<Queue<Packet>> queue;
    int64_t drops = 0;
};

struct Ap
{
    int64_t arrived = 0, longestNs = 0, summedNs = 0;
};

struct Offered
{
    int ap;
    int64_t dueNs;
    uint32_t bytes;
};

std::vector<Link> links;
std::vector<Ap> aps;
std::vector<Offered> offered;
bool isDown = false;
int64_t hops = 0, firstCountedNs, lastCountedNs;

// The link of an AP's way down that follows `link`, or the CPU.
int Below(int link, int ap)
{
    while (links[ap].above != link)
    {
        ap = links[ap].above;
    }
    return ap;
}

bool Counts(const Offered& own)
{
    return firstCountedNs <= own.dueNs && own.dueNs <= lastCountedNs;
}

void Enqueue(int link, Ptr<Packet> packet)
{
    ++hops;
    if (!links[link].sender->Send(packet, Address(), IPV4))
    {
        links[link].drops += Counts(offered[packet->GetUid()]);
    }
}

// ns-3 takes the events of one instant in the order in which they were scheduled. In cfemu a sending that ends always
// makes room first. So a packet that finds none lets the other events of its instant go ahead.
void Send(int link, Ptr<Packet> packet)
{
    if (links[link].queue->WouldOverflow(1, packet->GetSize() + PPP_BYTES))
    {
        Simulator::ScheduleNow(&Enqueue, link, packet);
    }
    else
    {
        Enqueue(link, packet);
    }
}

// ns-3 numbers its packets as they are made, and a copy keeps the number. So no tag is needed, which would slow it.
bool Receive(int link, Ptr<NetDevice>, Ptr<const Packet> packet, uint16_t, const Address&)
{
    const Offered& own = offered[packet->GetUid()];
    if (isDown ? link != own.ap : links[link].above != CPU)
    {
        Send(isDown ? Below(link, own.ap) : links[link].above, packet->Copy());
    }
    else if (Counts(own))
    {
        Ap& ap = aps[own.ap];
        int64_t delayNs = Simulator::Now().GetNanoSeconds() - own.dueNs;
        ++ap.arrived;
        ap.longestNs = std::max(ap.longestNs, delayNs);
        ap.summedNs += delayNs;
    }
    return true;
}

// One event for each instant keeps ns-3's calendar short.
void Offer(size_t next)
{
    int64_t nowNs = Simulator::Now().GetNanoSeconds();
    for (; next < offered.size() && offered[next].dueNs == nowNs; ++next)
    {
        const Offered& own = offered[next];
        Ptr<Packet> packet = Create<Packet>(own.bytes - PPP_BYTES);
        NS_ABORT_UNLESS(packet->GetUid() == next);
        Send(isDown ? Below(CPU, own.ap) : own.ap, packet);
    }
    if (next < offered.size())
    {
        Simulator::Schedule(NanoSeconds(offered[next].dueNs - nowNs), &Offer, next);
    }
}

void ReadTree()
{
    size_t linkCount, apCount;
    std::cin >> linkCount >> apCount >> isDown >> firstCountedNs >> lastCountedNs;
    links.resize(linkCount);
    aps.resize(apCount);
    NodeContainer nodes;
    nodes.Create(linkCount + 1);
    for (size_t index = 0; index < linkCount; ++index)
    {
        Link& link = links[index];
        uint64_t rateBps, delayNs;
        uint32_t bufferBytes;
        std::cin >> link.above >> rateBps >> delayNs >> bufferBytes;
        PointToPointHelper wire;
        wire.SetDeviceAttribute("DataRate", DataRateValue(DataRate(rateBps)));
        wire.SetChannelAttribute("Delay", TimeValue(NanoSeconds(delayNs)));
        wire.SetQueue("ns3::DropTailQueue<Packet>", "MaxSize", QueueSizeValue(QueueSize(BYTES, bufferBytes)));
        wire.DisableFlowControl();
        NetDeviceContainer ends = wire.Install(nodes.Get(index + 1), nodes.Get(link.above + 1));
        link.sender = ends.Get(isDown);
        link.queue = DynamicCast<PointToPointNetDevice>(link.sender)->GetQueue();
        ends.Get(!isDown)->SetReceiveCallback(MakeBoundCallback(&Receive, static_cast<int>(index)));
    }
}

} // namespace

int main()
{
    std::ios::sync_with_stdio(false);
    ReadTree();
    for (Offered own; std::cin >> own.ap >> own.dueNs >> own.bytes;)
    {
        offered.push_back(own);
    }

    Simulator::Schedule(Seconds(0), &Offer, 0);
    std::clock_t start = std::clock();
    Simulator::Run();
    std::cout << hops << ' ' << static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC << '\n';
    for (const Ap& ap : aps)
    {
        std::cout << ap.arrived << ' ' << ap.longestNs << ' ' << ap.summedNs << '\n';
    }
    for (const Link& link : links)
    {
        std::cout << link.drops << '\n';
    }
    Simulator::Destroy();
}
