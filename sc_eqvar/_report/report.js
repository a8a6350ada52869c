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

// `content` is called on a click, and gives the file's text or bytes.
function addDownload(parent, label, name, type, content) {
  add(parent, "button", { class: "download" }, `Download ${label}`).addEventListener("click", async () => {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([await content()], { type }));
    link.download = name;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  });
}

const dataOf = (box) => JSON.parse(box.querySelector("script").textContent);

// A drawing's styles are attributes, so that it stands alone as a file.
function addDrawingDownload(parent, name, drawing) {
  addDownload(parent, "SVG", `${name}.svg`, "image/svg+xml", () => new XMLSerializer().serializeToString(drawing));
}

for (const image of document.querySelectorAll("figure img")) {
  const bytes = () => Uint8Array.from(atob(image.src.split(",")[1]), (character) => character.charCodeAt(0));
  addDownload(image.parentElement, "SVG", `${image.dataset.name}.svg`, "image/svg+xml", bytes);
}

function showTarget() {
  const target = document.getElementById(location.hash.slice(1));
  if (!target) return;
  if (target.tagName === "DETAILS") target.open = true;
  const focused = target.querySelector("summary") ?? Object.assign(target, { tabIndex: -1 });
  focused.focus({ preventScroll: true });
}

// In a notebook's frame, following the link itself would load the notebook there.
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (!link) return;
  event.preventDefault();
  location.hash = link.getAttribute("href");
  showTarget();
  document.getElementById(location.hash.slice(1)).scrollIntoView(); // also where the address was already this one
});
showTarget();

let unfolded = [];
addEventListener("beforeprint", () => {
  unfolded = [...document.querySelectorAll("details:not([open])")];
  for (const fold of unfolded) fold.open = true;
});
addEventListener("afterprint", () => unfolded.forEach((fold) => (fold.open = false)));
