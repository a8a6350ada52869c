// Tables that can be searched, sorted and downloaded. Only the first matches are in the page, so any length is quick.
const ROWS_AT_A_TIME = 200;
const MIN_SEARCHED_ROWS = 6;

// British and American spellings become one: signalling, haem, tumour, polarisation.
function wordsOf(text) {
  const spelt = text.toLowerCase().replace(/(?<=[a-z]{3})ll/g, "l").replace(/[ao]e(?=[a-z])/g, "e").replaceAll("our", "or").replace(/iz(?=[aei])/g, "is");
  return spelt.split(/[^\p{L}\p{N}]+/u).filter(Boolean);
}

// The byte-order mark is for Excel.
const addTableDownload = (parent, { name, csv }) => addDownload(parent, "CSV", `${name}.csv`, "text/csv", () => `\ufeff${csv}`);

function makeTable(box) {
  const { name, rows, isText, csv } = dataOf(box);
  const [body, headers] = [box.querySelector("tbody"), [...box.querySelectorAll("th")]];
  const controls = add(box, "div", { class: "controls" });
  const search = add(controls, "input", { type: "search", placeholder: "Search this table", "aria-label": "Search this table" });
  const status = add(controls, "span", { class: "quiet status", "aria-live": "polite" });
  const more = add(box, "button", { class: "more" }, "Show more rows");
  let limit = ROWS_AT_A_TIME;
  addTableDownload(controls, { name, csv });
  search.hidden = rows.length < MIN_SEARCHED_ROWS;
  box.prepend(controls);

  function addRow(row) {
    const line = add(body, "tr");
    row.cells.forEach((text, column) => {
      const cell = add(line, "td", isText[column] ? { class: "text" } : {});
      cell.classList.toggle("significant", row.marked.includes(column));
      if (column === 0 && row.anchor) add(cell, "a", { href: `#${row.anchor}` }, text);
      else cell.append(text);
    });
  }

  function draw(nShown = limit) {
    const wanted = wordsOf(search.value);
    const textOf = (row) => (row.words ??= wordsOf(row.cells.filter((_, column) => isText[column]).join(" ")).join(" "));
    const found = rows.filter((row) => wanted.every((word) => textOf(row).includes(word)));
    body.replaceChildren();
    found.slice(0, nShown).forEach(addRow);
    more.hidden = found.length <= nShown;
    const count = `${wanted.length ? `${found.length.toLocaleString("en")} of ` : ""}${rows.length.toLocaleString("en")} rows`;
    const told = found.length ? count + (more.hidden ? "" : `, the first ${nShown} shown`) : "No row has all of these words.";
    status.textContent = search.hidden ? "" : told;
  }

  function sortBy(header, column) {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headers.forEach((other) => other.removeAttribute("aria-sort"));
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const text = (row) => row.cells[column];
    const number = (row) => Number(text(row).replaceAll(",", "").replace("inf", "Infinity"));
    const collator = new Intl.Collator(undefined, { numeric: true });
    const order = isText[column] ? (one, other) => collator.compare(text(one), text(other)) : (one, other) => number(one) - number(other) || 0;
    rows.sort((one, other) => !text(one) - !text(other) || sign * order(one, other));
    draw();
  }

  headers.forEach((header, column) => {
    const title = header.textContent;
    header.replaceChildren();
    add(header, "button", {}, title).addEventListener("click", () => sortBy(header, column));
  });
  search.addEventListener("input", () => draw());
  more.addEventListener("click", () => draw((limit += 5 * ROWS_AT_A_TIME)));
  addEventListener("beforeprint", () => draw(Infinity));
  addEventListener("afterprint", () => draw());
  draw();
}

document.querySelectorAll(".table").forEach(makeTable);
for (const box of document.querySelectorAll(".table-file")) addTableDownload(box, dataOf(box));
