// What every report shares. Text goes into the page as text nodes only, and into plotly through `plain`.
"use strict";
const DATA = JSON.parse(document.getElementById("data").textContent);
const PAGE = document.getElementById("page");
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#3b3b3b", "#cc79a7", "#e69f00", "#56b4e9", "#7b4fc9", "#8c6d31", "#7f9f00"];
const DASHES = ["solid", "9px,3px", "9px,3px,2px,3px", "4px,2px", "14px,3px,2px,3px,2px,3px"]; // one for each flight, besides its colour
const TIME_TITLE = "Time from the trajectory's start (s)";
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

// Without a minus before a zero.
function fixed(value, digits) {
  return value.toFixed(digits).replace(/^-(?=[0.]*$)/, "");
}

function figureRow(figures) {
  return element("div", "figures", ...figures.map(([label, value]) => element("div", "", element("b", "", value), element("span", "faint", label))));
}

function figureGroups(groups) {
  return element("div", "groups", ...groups.map(([title, figures]) => element("div", "group", element("h3", "", title), figureRow(figures))));
}

function verdictCard(tone, outcome, name, notes, figures) {
  return element("section", `card verdict ${tone}`,
    element("h1", "", element("span", "outcome", outcome), name),
    ...notes.filter(Boolean).map((note, index) => element("p", index ? "" : "faint", note)),
    figures.length ? figureRow(figures) : null);
}

function tableCard(headings, rows) {
  const row = (tag, cells) => element("tr", "", ...cells.map(cell => element(tag, "", cell)));
  return element("div", "card scroll", element("table", "", row("th", headings), ...rows.map(cells => row("td", cells))));
}

function section(title, parent = PAGE) {
  const grid = element("div", "grid");
  parent.append(element("h2", "", title), grid);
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
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", font: { size: 11 }, tracegroupgap: 0, traceorder: "normal" }, ...layout };
  const config = { responsive: true, displayModeBar: false, showTips: false };
  drawing.push(Promise.resolve().then(() => Plotly.newPlot(plot, traces, look, config)));
  return plot;
}

// The lines of one flight. A reference or a command is dashed, and hides with the line that follows it.
function lineTraces(lines) {
  const isFollowed = line => line.wanted && lines.some(other => !other.wanted && other.colour === line.colour);
  const traces = lines.map(line => ({
    x: line.x, y: line.y, mode: "lines", name: plain(line.name), yhoverformat: ".4~g", legendgroup: `${line.colour}`, showlegend: !isFollowed(line),
    line: { color: COLOURS[line.colour % COLOURS.length], width: line.wanted ? 1 : 1.4, dash: line.wanted ? "4px,3px" : "solid" } }));
  return [...traces, ...goalKey(lines.find(isFollowed), "4px,3px")];
}

// One entry in the legend for all lines such as this one, named by its last word.
function goalKey(line, dash) {
  return line ? [{ x: [null], y: [null], mode: "lines", name: plain(line.name.split(" ").at(-1)), line: { color: "#5d6b7c", width: 1, dash } }] : [];
}

function axis(title, more) {
  return { title: { text: plain(title), standoff: 6 }, gridcolor: "#eceff3", zerolinecolor: "#d5dbe3", ...more };
}
