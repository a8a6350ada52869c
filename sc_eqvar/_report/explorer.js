// The interactive network. `explorer.py` chooses its marks and writes its sentences.

function makeExplorer(box) {
  const data = dataOf(box);
  const controls = add(box, "div", { class: "controls" });
  const view = add(add(controls, "label", {}, "Show "), "select");
  data.views.forEach((one, k) => add(view, "option", { value: k }, one.name));
  const cutoffLabel = add(controls, "label", {}, "Cutoff ");
  const cutoff = add(cutoffLabel, "input", { type: "range", min: 0.1, max: 0.99, step: 0.01, value: 0.5 });
  const shownCutoff = add(cutoffLabel, "output");
  const find = add(controls, "input", { type: "search", placeholder: "Find a gene", "aria-label": "Find a gene" });
  const changedLabel = add(controls, "label");
  const changedOnly = add(changedLabel, "input", { type: "checkbox" });
  changedLabel.append(" Only what changed");
  const status = add(box, "p", { class: "quiet status", "aria-live": "polite" });
  const both = add(box, "div", { class: "both" });
  const picture = add(add(both, "div", { class: "picture" }), "svg", { viewBox: `0 0 ${data.size.join(" ")}` });
  picture.style.minWidth = `${data.size[0]}px`;
  const panel = add(both, "div", { class: "evidence", "aria-live": "polite" });
  addDrawingDownload(controls, "network", picture);
  const labels = new Map(data.genes.map((gene) => [gene.name, gene.label]));
  let chosen = {}; // a `pair` by its number, or a `gene`

  function choose(choice) {
    chosen = choice;
    draw();
    picture.querySelector(".chosen")?.focus({ preventScroll: true });
    panel.scrollIntoView({ block: "nearest" });
  }

  function makeChoosable(node, choice, title) {
    node.setAttribute("tabindex", 0);
    node.setAttribute("role", "button");
    add(node, "title", {}, title);
    node.addEventListener("click", () => choose(choice));
    node.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      choose(choice);
    });
  }

  const nameOf = (mark) => data.pairs[mark.pair].ends.map((gene) => labels.get(gene)).join(" with ");

  function showPair(mark) {
    const pair = data.pairs[mark.pair];
    add(panel, "h4", {}, `${nameOf(mark)}: ${mark.text}`);
    for (const line of pair.lines) add(panel, "p", {}, line);
    for (const test of pair.tests) {
      add(add(panel, "p"), "strong", {}, test.title);
      add(panel, "p", {}, test.text);
      drawDonors(panel, test.donors, new Map(data.colors), "Each donor's slope as tested, with its 95% interval.");
    }
  }

  function showGene(gene, marks) {
    add(panel, "h4", {}, gene.label);
    add(panel, "p", {}, gene.text);
    const list = add(panel, "ul");
    for (const mark of marks) {
      add(add(list, "li"), "button", { class: "plain" }, `${nameOf(mark)}: ${mark.text}`).addEventListener("click", () => choose({ pair: mark.pair }));
    }
  }

  function drawLine(parent, points, mark) {
    const line = (style) => add(parent, "polyline", { points, fill: "none", ...style });
    if (mark.isHalo) line({ stroke: mark.color, "stroke-width": mark.width, opacity: 0.5 });
    const style = mark.isHalo ? { stroke: "#222", "stroke-width": 0.8 } : { stroke: mark.color, "stroke-width": mark.width };
    line({ ...style, "stroke-dasharray": mark.isNegative ? "3 2" : "none" });
  }

  function drawPair(mark, isFaded) {
    const pair = data.pairs[mark.pair];
    const drawn = add(picture, "g", { class: "link", opacity: isFaded ? 0.15 : 1 });
    drawn.classList.toggle("chosen", chosen.pair === mark.pair);
    makeChoosable(drawn, { pair: mark.pair }, `${nameOf(mark)}: ${mark.text}`);
    add(drawn, "polyline", { points: pair.path.join(" "), class: "target", fill: "none" });
    drawLine(drawn, pair.path.join(" "), mark);
    if (!mark.head) return;
    const path = mark.head === pair.ends[1] ? pair.path.toReversed() : pair.path;
    const turn = (Math.atan2(path[2][1] - path[0][1], path[2][0] - path[0][0]) * 180) / Math.PI;
    const transform = `translate(${path[0].join(" ")}) rotate(${turn})`;
    add(drawn, "polygon", { points: "0,0 5,2.2 5,-2.2", transform, stroke: mark.color, fill: mark.isHollow ? "#fff" : mark.color });
  }

  function drawGene(gene, isFound, isInModule) {
    const [x, y, width, height] = gene.box;
    const drawn = add(picture, "g", { class: isFound ? "gene found" : "gene" });
    drawn.classList.toggle("chosen", chosen.gene === gene);
    makeChoosable(drawn, { gene }, gene.name);
    const fill = isFound || chosen.gene === gene ? "#f0e442" : isInModule ? "#fbf8d0" : "#fff";
    const outline = { stroke: "#777", "stroke-width": 0.6, "stroke-dasharray": gene.isOff ? "2 1" : "none" };
    add(drawn, "rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 3, fill, ...outline });
    add(drawn, "text", { x, y: y + 2.8, "font-size": 8, "font-family": "sans-serif", "text-anchor": "middle" }, gene.label);
  }

  function drawKey(marks) {
    const kinds = new Map(marks.map((mark) => [mark.text, { ...mark, isNegative: false }]));
    if (marks.some((mark) => mark.isNegative)) kinds.set("negative weight", { color: "#777", width: 1, isNegative: true });
    for (const [text, mark] of kinds) {
      const entry = add(status, "span", { class: "key" });
      drawLine(add(entry, "svg", { viewBox: "0 0 18 8", width: 27, height: 12 }), "0,4 18,4", mark);
      entry.append(` ${text}`);
    }
  }

  function draw() {
    const all = data.views[view.value].marks;
    changedLabel.hidden = !all.some((mark) => mark.differs);
    const isShown = (mark) => mark.differs || ((changedLabel.hidden || !changedOnly.checked) && mark.probability > cutoff.value);
    const marks = all.filter(isShown);
    const endsOf = (mark) => data.pairs[mark.pair].ends;
    const linked = new Set(marks.flatMap(endsOf));
    const wanted = find.value.trim().toLowerCase();
    const isFound = (gene) => wanted !== "" && gene.toLowerCase().includes(wanted);
    const genes = data.genes.filter((gene) => linked.has(gene.name) || isFound(gene.name));
    const chosenMark = marks.find((mark) => mark.pair === chosen.pair);
    if (!chosenMark && !genes.includes(chosen.gene)) chosen = {};

    for (const part of [picture, panel, status]) part.replaceChildren();
    shownCutoff.textContent = ` ${Number(cutoff.value).toFixed(2)}`;
    const isInFocus = (gene) => (chosen.gene ? gene === chosen.gene.name : wanted === "" || isFound(gene));
    for (const mark of marks) drawPair(mark, !endsOf(mark).some(isInFocus));
    for (const gene of genes) drawGene(gene, isFound(gene.name), gene.module !== null && gene.module === chosen.gene?.module);
    if (chosenMark) showPair(chosenMark);
    else if (chosen.gene) showGene(chosen.gene, marks.filter((mark) => endsOf(mark).includes(chosen.gene.name)));
    else panel.append("Click a link for its evidence, or a gene for its links and its module.");
    status.append(`${marks.length} pairs${data.isCut ? ", of the strongest only" : ""}. `);
    if (wanted && !data.genes.some((gene) => isFound(gene.name))) status.append("No linked gene has that name. ");
    if (genes.some((gene) => gene.isOff)) status.append("A gene with a dashed outline is off in some group. ");
    if (marks.some((mark) => mark.head && mark.isHollow)) status.append("Hollow arrowheads have a probability under 0.95. ");
    drawKey(marks);
  }

  for (const control of [view, cutoff, find, changedOnly]) control.addEventListener("input", draw);
  draw();
}

document.querySelectorAll(".explorer").forEach(makeExplorer);
