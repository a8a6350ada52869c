// Names come from users' data, so they only ever enter the page as text nodes.
"use strict";
const SVG = "http://www.w3.org/2000/svg";

function add(parent, tag, attributes = {}, text = null) {
  const isDrawn = tag === "svg" || parent.namespaceURI === SVG;
  const node = isDrawn ? document.createElementNS(SVG, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== null) node.textContent = text;
  return parent.appendChild(node);
}

// `content` is called on a click, and gives the file's text.
function addDownload(parent, label, name, type, content) {
  add(parent, "button", { class: "download" }, `Download ${label}`).addEventListener("click", async () => {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([await content()], { type }));
    link.download = name;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  });
}

function makeSortable(box) {
  const body = box.querySelector("tbody");
  const rows = [...body.rows];
  const headers = [...box.querySelectorAll("th")];
  headers.forEach((header, column) => {
    const title = header.textContent;
    header.replaceChildren();
    add(header, "button", {}, title).addEventListener("click", () => {
      const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headers.forEach((other) => other.removeAttribute("aria-sort"));
      header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const text = (row) => row.cells[column].textContent;
      const number = (row) => Number(text(row).replaceAll(",", "").replace("inf", "Infinity"));
      const order = header.classList.contains("text")
        ? (one, other) => text(one).localeCompare(text(other), undefined, { numeric: true })
        : (one, other) => number(one) - number(other) || 0;
      rows.sort((one, other) => !text(one) - !text(other) || sign * order(one, other));
      body.append(...rows);
    });
  });
  if (rows.length < 6) return;
  const search = add(box, "input", { type: "search", placeholder: "Search this table", "aria-label": "Search this table" });
  box.prepend(search);
  search.addEventListener("input", () => {
    for (const row of rows) row.hidden = !row.textContent.toLowerCase().includes(search.value.toLowerCase());
  });
}

document.querySelectorAll(".table").forEach(makeSortable);
// In a notebook's frame, following the link itself would load the notebook there.
for (const link of document.querySelectorAll("a[href^='#']")) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    document.querySelector(link.getAttribute("href")).scrollIntoView();
  });
}
