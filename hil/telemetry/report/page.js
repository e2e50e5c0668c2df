// What every report shares. Text goes into the page as text nodes only, and into plotly through `plain`.
"use strict";
const DATA = JSON.parse(document.getElementById("data").textContent);
const PAGE = document.getElementById("page");
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#3b3b3b", "#cc79a7", "#e69f00", "#56b4e9", "#7b4fc9", "#8c6d31", "#7f9f00"];
const drawing = [];

function element(tag, classes, ...children) {
  const made = document.createElement(tag);
  made.className = classes;
  made.append(...children.filter(child => child !== null && child !== undefined));
  return made;
}

function button(label, action) {
  return Object.assign(element("button", "", label), { onclick: action });
}

function plain(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll("%{", "% {");
}

function unpack(array) {
  return new Float32Array(Uint8Array.from(atob(array.bdata), letter => letter.charCodeAt(0)).buffer);
}

function verdictCard(tone, outcome, name, notes, figures) {
  const shown = figures.map(([label, value]) => element("div", "", element("b", "", value), element("span", "faint", label)));
  return element("section", `card verdict ${tone}`,
    element("h1", "", element("span", "outcome", outcome), name),
    ...notes.filter(Boolean).map((note, index) => element("p", index ? "" : "faint", note)),
    element("div", "figures", ...shown));
}

function tableCard(headings, rows) {
  const row = (tag, cells) => element("tr", "", ...cells.map(cell => element(tag, "", cell)));
  return element("div", "card scroll", element("table", "", row("th", headings), ...rows.map(cells => row("td", cells))));
}

function section(title) {
  const grid = element("div", "grid");
  PAGE.append(element("h2", "", title), grid);
  return grid;
}

function saveCsv(name, rows) {
  const cell = value => typeof value === "number" ? (Number.isFinite(value) ? +value.toPrecision(7) : "")
    : `"${String(value).replace(/^(\s*[=+\-@])/, "'$1").replaceAll('"', '""')}"`;
  const file = new Blob([rows.map(row => row.map(cell).join(",")).join("\r\n")], { type: "text/csv" });
  Object.assign(element("a", ""), { href: URL.createObjectURL(file), download: `${name}.csv` }).click();
}

async function printFigure(plot) {
  document.getElementById("printed")?.remove();
  const image = Object.assign(element("img", ""), { id: "printed" });
  image.src = await Plotly.toImage(plot, { format: "svg", width: 900, height: plot.clientHeight + 120 });
  await image.decode();
  document.body.append(image);
  document.body.classList.add("printing");
  addEventListener("afterprint", () => document.body.classList.remove("printing"), { once: true });
  print();
}

function plotCard(grid, key, title, traces, layout, rows) {
  const plot = Object.assign(element("div", "plot"), { id: `plot-${key}` });
  const save = format => () => Plotly.downloadImage(plot, {
    format, filename: key, width: 900, height: plot.clientHeight + 120, scale: format === "png" ? 3 : 1 });
  const card = element("section", "card", element("div", "bar", element("h3", "", title),
    button("PNG", save("png")), button("SVG", save("svg")), button("PDF", () => printFigure(plot)),
    rows && button("CSV", () => saveCsv(key, rows()))), plot);
  grid.append(card);
  const look = {
    height: 280, margin: { l: 58, r: 10, t: 30, b: 42 }, font: { family: "system-ui, sans-serif", size: 12 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", font: { size: 11 } }, ...layout };
  const config = { responsive: true, displayModeBar: false, showTips: false };
  drawing.push(Promise.resolve().then(() => Plotly.newPlot(plot, traces, look, config)));
  return plot;
}

function axis(title, more) {
  return { title: { text: plain(title), standoff: 6 }, gridcolor: "#eceff3", zerolinecolor: "#d5dbe3", ...more };
}
