"""Upper bounds on what one request may ask for. They guard memory and lie far above real use."""

BODY_BYTES = 128 * 2**20
# Replies count once they are decoded. A UE host's largest is a frame of PILOT_SAMPLES in UES_TIMES_APS rows: 1.2 GiB.
UE_REPLY_BYTES = 2 * 2**30
# An AP host's largest is a state with the whole BACKLOG of ATTEMPTS links, every number at its widest: 7.6 GiB.
AP_REPLY_BYTES = 8 * 2**30
# The values in a scenario, with its aliases written out. A body can hold no more, at two bytes for each.
SCENARIO_VALUES = 2**26
# What aliases may add to a scenario, beside its lists of numbers: twenty values for each of the most events.
REPEATED_VALUES = 2**21
# The depth of nested tables and lists. Each part of a dotted key is one level.
SCENARIO_LEVELS = 64
UES = 50_000
APS = 10_000
UES_TIMES_APS = 25_000_000
SUBCARRIERS = 4096
SYMBOLS = 64
# The training slots that a schedule may choose from: more than the largest pool has.
SLOTS = 2**16
ANTENNAS = 64
ROUNDS = 1_000_000
# The rounds of a run that keeps only its newest ones: all that the protocol can number.
ENDLESS_ROUNDS = 2**24 - 1
RUN_NS = 2**61
KEPT_ROUNDS = 100_000
EVENTS = 100_000
# The values in the copies of the scenario that all `set` events make.
EVENT_VALUES = 2**24
UES_TIMES_APS_TIMES_ROUNDS = 10**11
CORRELATED_UES = 4000
# The delays and the parts of the gains in `network.paths`. As JSON they fit into a body.
PATH_NUMBERS = 2**22
PATHS_OF_A_LINK = 2**13
# The delay from the first path of a link to its last.
PATH_SPREAD_SAMPLES = 4000
RETRIES = 32
# Up to here (1 + d)^β stays a finite float64 for every d ≤ APS.
BETA = 50
RECEIVED_SAMPLES = 2**26
PILOT_SAMPLES = 2**27
SAMPLES_AT_ONE_AP = 2**25
# The channel taps that are held at once. The air computes more in pieces, unless data follow.
TAPS_AT_ONE_AP = 2**26
# The size of the samples and impulse responses that the APs send back from one training.
CAPTURE_BYTES = 2**30
# The attempts of a round on the control channel, retries included. Each link takes one at least.
ATTEMPTS = 2**24
# Messages under way at the end of a round, beyond those of so many plans. After a fault an AP host reads them
# in one body, and must not miss its heartbeats meanwhile.
BACKLOG = 2**20
BACKLOG_PLANS = 4
# The fronthaul: its links, the most of them between an AP and the CPU, and the entries of one `delay_trace`.
FRONTHAUL_LINKS = 2 * APS
FRONTHAUL_DEPTH = 1000
TRACED_DELAYS = 2**20
# A coherence block on the fronthaul: its packets, and the links that these cross in all.
BLOCK_PACKETS = 2**20
BLOCK_HOPS = 2**22
# The links on the ways of a round's attempts at allocations, or at reports.
MESSAGE_HOPS = 2**22
# The frames of background traffic on the links of one depth, in all blocks that are played together.
BACKGROUND_FRAMES = 2**24
# Memory, work and SNR for the spectral efficiency of one round.
RATE_VALUES = 2**26
RATE_OPERATIONS = 10**13
RATED_SNR_DB = 120
# The UEs in the terms of a power rule, and the values in the equations of max-min for each link.
POWER_UES = 2048
POWER_VALUES = 2**26
# Memory and work for the data of one round.
DATA_SYMBOLS = 4096
DATA_LINKS = 2**20
DATA_SAMPLES = 2**24
# The downlink's samples travel in requests, and in base64 so many fit into a body.
DOWNLINK_SAMPLES = 2**23
DATA_VALUES = 2**24
DATA_COMBINERS = 2**18
DATA_OPERATIONS = 10**12
# A user's combiner at the CPU gets a full covariance over so many antennas.
OWN_COMBINER_ANTENNAS = 4096
DOPPLER_CYCLES = 50
QUEUED_RUNS = 64
# SQLite holds no longer row.
STORED_ROUND_BYTES = 999 * 10**6
SESSIONS_PER_HOST = 64
HOSTS = 4096
# The installed blocks that a heartbeat names, and the length of each entry.
BLOCKS = 500
BLOCK_CHARACTERS = 200
