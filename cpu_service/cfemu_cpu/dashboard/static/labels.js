// Names and numbers beside the nodes of the map, as many as can be read. Zooming in brings out more.

const HEIGHT_PX = 10;
// Up and right, up and left, down and right, down and left.
const CORNERS = [[1, -1], [-1, -1], [1, 1], [-1, 1]];

const overlaps = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];

/**
 * `groups` are { centres, text(index), colour, roomPx2 }, the most important first. A group is labelled if each of its
 * nodes in view has `roomPx2` of the map to itself. A label avoids the others, and if it can the labelled nodes
 * and the `spared` pixels.
 */
export function paintLabels(plot, groups, spared, radius) {
  const { width, height } = plot.area;
  const nodes = groups.flatMap((group) => {
    const inView = group.centres.flatMap((centre, index) => (plot.shows(centre) ? [{ group, centre, index }] : []));
    return inView.length * group.roomPx2 <= width * height ? inView : [];
  });
  const marks = [...nodes.map(({ centre }) => centre), ...spared].map(([x, y]) => [x - radius / 2, y - radius / 2, x + radius / 2, y + radius / 2]);
  const taken = [];
  for (const { group, centre: [x, y], index } of nodes) {
    const text = group.text(index);
    const textPx = plot.context.measureText(text).width;
    const free = CORNERS.map(([across, down]) => [x + across * (radius + 1 + textPx / 2), y + down * (radius + 3)])
      .map(([x, y]) => [x - textPx / 2 - 1, y - HEIGHT_PX / 2, x + textPx / 2 + 1, y + HEIGHT_PX / 2])
      .filter((box) => plot.shows(box) && plot.shows(box.slice(2)) && !taken.some((other) => overlaps(box, other)));
    const box = free.find((each) => !marks.some((mark) => overlaps(each, mark))) ?? free[0];
    if (!box) continue;
    taken.push(box);
    plot.label(group.colour, text, box[0] + 1, box[1] + HEIGHT_PX / 2 + 1);
  }
}
