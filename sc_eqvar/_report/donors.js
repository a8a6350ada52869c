// A point for each donor's sample: its `donor`, `condition`, `trait`, `value` and any `error`. Paired ones are joined.
function drawDonors(parent, donors, colors, caption) {
  if (!donors.length) return;
  const names = [...new Set(donors.map((one) => one.donor))];
  const conditions = [...new Set([...colors.keys(), ...donors.map((one) => one.condition)])].filter((name) => donors.some((one) => one.condition === name));
  const traits = donors.map((one) => one.trait);
  const hasTrait = traits[0] !== null;
  const [first, last] = [Math.min(...traits), Math.max(...traits)];
  const margin = (one) => 1.96 * (one.error ?? 0);
  const top = Math.max(0, ...donors.map((one) => one.value + margin(one)));
  const bottom = Math.min(0, ...donors.map((one) => one.value - margin(one)));
  const y = (value) => 10 + (130 * (top - value)) / (top - bottom || 1);
  const step = 250 / conditions.length;
  const x = (one) =>
    hasTrait
      ? 50 + (230 * (one.trait - first)) / (last - first)
      : 45 + step * (conditions.indexOf(one.condition) + 0.2 + (0.6 * (names.indexOf(one.donor) + 0.5)) / names.length);
  const labels = hasTrait ? [first, last].map((value) => [String(+value.toPrecision(3))]) : conditions.map((name) => linesOf(name, step / 6));
  const height = 153 + 11 * Math.max(...labels.map((lines) => lines.length));
  const style = { "font-size": 10, "font-family": "sans-serif" };
  const chart = add(parent, "svg", { viewBox: `0 0 300 ${height}`, class: "donors", role: "img", "aria-label": caption, ...style });
  add(chart, "line", { x1: 40, x2: 295, y1: y(0), y2: y(0), stroke: "#999" });
  for (const tick of [top, 0, bottom].filter((one) => one === 0 || Math.abs(y(one) - y(0)) > 10)) {
    add(chart, "text", { x: 36, y: y(tick) + 3, "text-anchor": "end" }, +tick.toPrecision(2));
  }
  labels.forEach((lines, k) => {
    const middle = hasTrait ? 50 + 230 * k : 45 + step * (k + 0.5);
    lines.forEach((line, row) => add(chart, "text", { x: middle, y: 158 + 11 * row, "text-anchor": "middle" }, line));
  });
  for (const name of names) {
    const points = donors.filter((one) => one.donor === name).map((one) => [x(one), y(one.value)]);
    add(chart, "polyline", { points: points.sort((one, other) => one[0] - other[0]).join(" "), stroke: "#ccc", fill: "none" });
  }
  for (const one of donors) {
    const color = colors.get(one.condition) || "#0072B2";
    add(chart, "line", { x1: x(one), x2: x(one), y1: y(one.value - margin(one)), y2: y(one.value + margin(one)), stroke: color });
    add(add(chart, "circle", { cx: x(one), cy: y(one.value), r: 3, fill: color }), "title", {}, `${one.donor}: ${one.value}`);
  }
  addDrawingDownload(add(parent, "p", { class: "quiet" }, `${caption} `), "donors", chart);
}

function linesOf(text, length) {
  const lines = [];
  for (const word of text.split(" ")) {
    if (lines.length && lines.at(-1).length + word.length < length) lines[lines.length - 1] += ` ${word}`;
    else lines.push(word);
  }
  return lines;
}

for (const box of document.querySelectorAll(".donor-chart")) {
  const { donors, colors, caption } = dataOf(box);
  drawDonors(box, donors, new Map(colors), caption);
}
