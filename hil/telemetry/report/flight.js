// The report of one flight, or of several overlaid.
const FLIGHTS = DATA.flights, FIRST = FLIGHTS[0], SEVERAL = FLIGHTS.length > 1;
const PAPER = ["position", "velocity", "attitude", "thrust", "thrust-direction", "torque"];
const LEVELS = ["error", "error", "error", "error", "warning", "notice", "info"];
const TONES = { "completed": "good", "not judged": "", "cut off": "" };
const BODY_AXES = { forward: "#d55e00", right: "#009e73", down: "#0072b2", thrust: "#e0218a" };
const MOST_WARNINGS = 6;
const timePlots = [];
const panels = new Map();

const styleOf = number => ({ color: COLOURS[number % COLOURS.length], dash: DASHES[number % DASHES.length] });

function swatch(number) {
  const { color, dash } = styleOf(number), [svg, line] = ["svg", "line"].map(tag => document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [key, value] of Object.entries({ class: "swatch", width: 44, height: 8 })) svg.setAttribute(key, value);
  for (const [key, value] of Object.entries({ x2: 44, y1: 4, y2: 4, stroke: color, "stroke-width": 3, "stroke-dasharray": dash })) line.setAttribute(key, value);
  svg.append(line);
  return svg;
}

// Each once, at its first time. The rest are in the table of events.
function warningsOf(flight) {
  const grave = flight.events.filter(([, level, text], index) => level <= 4 && flight.events.findIndex(event => event[2] === text) === index);
  const items = grave.slice(0, MOST_WARNINGS).map(([time, , text]) => time + flight.start < 0.005 ? text : `${fixed(time, 2)} s: ${text}`);
  if (grave.length > MOST_WARNINGS) items.push(`and ${grave.length - MOST_WARNINGS} more, under Events`);
  return items.length ? element("ul", "warnings", ...items.map(item => element("li", "", item))) : "";
}

FLIGHTS.forEach((flight, number) => {
  const card = verdictCard(TONES[flight.outcome] ?? "bad", flight.outcome, flight.name, [flight.about, flight.reason], []);
  if (SEVERAL) card.firstChild.append(swatch(number));
  card.append(warningsOf(flight), figureGroups(flight.groups));
  PAGE.append(card);
  for (const panel of flight.panels) {
    const key = panels.get(panel.key)?.unit === panel.unit || !panels.has(panel.key) ? panel.key : `${panel.key}-other`;
    if (!panels.has(key)) panels.set(key, { ...panel, lines: [] });
    for (const line of panel.lines) {
      const quantity = (panel.lines.find(other => line.wanted && !other.wanted && other.colour === line.colour) ?? line).name;
      panels.get(key).lines.push({ ...line, flight: number, quantity, x: unpack(line.x), y: unpack(line.y) });
    }
  }
});

const lines = [...panels.values()].flatMap(panel => panel.lines);
const WHOLE = [Math.min(...lines.map(line => line.x[0])), Math.max(...lines.map(line => line.x.at(-1)))];
const foci = FLIGHTS.map(flight => flight.focus).filter(Boolean);
const FOCUS = foci.length ? [Math.min(...foci.map(span => span[0])), Math.max(...foci.map(span => span[1]))] : WHOLE;
const slider = Object.assign(element("input", ""), { type: "range", step: "any", id: "time", ariaLabel: "Time" });
const clock = element("output", "");
let moveVehicles = () => {};

function timeMarks() {
  const band = ([start, end, name], index) => ({
    type: "rect", layer: "below", yref: "paper", x0: start, x1: end, y0: 0, y1: 1, line: { width: 0 },
    fillcolor: name === "tracking" ? "rgba(0,0,0,0)" : `rgba(93,107,124,${index % 2 ? 0.06 : 0.12})`,
    label: { text: end - start > (WHOLE[1] - WHOLE[0]) / 40 ? plain(name) : "", textposition: "bottom left", font: { size: 9, color: "#5d6b7c" } } });
  const mark = ([time, level]) => ({
    type: "line", yref: "paper", x0: time, x1: time, y0: 0, y1: 1,
    line: { color: level < 4 ? "#b3261e" : "#c98a00", width: 1, dash: "dot" } });
  return [...FIRST.phases.map(band), ...FLIGHTS.flatMap(flight => flight.events).filter(event => event[1] <= 4).slice(0, 40).map(mark)];
}

// One flight's lines share their axes. Several flights get a row for each quantity, and a style each.
function plotOf(lines, unit, xaxis, more) {
  if (!SEVERAL) return [lineTraces(lines), { xaxis, yaxis: axis(unit, more), showlegend: true }];
  const quantities = [...new Set(lines.map(line => line.quantity))], count = quantities.length, suffix = row => row ? row + 1 : "";
  const isGoal = line => line.name !== line.quantity;
  const traces = lines.map(line => ({
    x: line.x, y: line.y, mode: "lines", yaxis: `y${suffix(quantities.indexOf(line.quantity))}`, yhoverformat: ".4~g",
    name: plain(FLIGHTS[line.flight].name + (isGoal(line) ? `: ${line.name}` : "")), legendgroup: `${line.flight}`,
    showlegend: line === lines.find(other => other.flight === line.flight && !isGoal(other)),
    line: { ...styleOf(line.flight), width: 1.3, ...isGoal(line) && { dash: "1px,3px", width: 1 } } }));
  const rows = quantities.map((quantity, row) => {
    const frame = axis("", { ...more, domain: [1 - (row + 0.88) / count, 1 - row / count] });
    frame.title = { ...frame.title, text: `${plain(quantity)}<br>${plain(unit)}`, font: { size: 11 } };
    return [`yaxis${suffix(row)}`, frame];
  });
  return [[...traces, ...goalKey(lines.find(isGoal), "1px,3px")], { ...Object.fromEntries(rows), xaxis: { ...xaxis, anchor: `y${suffix(count - 1)}` },
    height: Math.max(280, 80 + 95 * count), margin: { l: 70, r: 10, t: 30, b: 42 }, showlegend: true }];
}

function rowsOf(lines, across, unit) {
  return () => [["flight", "line", across, `value (${unit})`],
    ...lines.flatMap(line => Array.from(line.x, (x, index) => [FLIGHTS[line.flight].name, line.name, x, line.y[index]]))];
}

function drawPanel(grid, key, panel) {
  const title = FLIGHTS.every(flight => flight.follows_trajectory) ? TIME_TITLE : "Time (s)";
  const [traces, layout] = plotOf(panel.lines, panel.unit, axis(title, { range: [...FOCUS], hoverformat: ".2f" }));
  const scored = FIRST.scored && !SEVERAL && key.endsWith("error") ? [{
    type: "rect", layer: "below", yref: "paper", x0: FIRST.scored[0], x1: FIRST.scored[1], y0: 0, y1: 1, line: { width: 0 },
    fillcolor: "rgba(19,121,91,0.07)", label: { text: "scored", textposition: "top left", padding: 6, font: { size: 10, color: "#13795b" } } }] : [];
  timePlots.push(plotCard(grid, key, panel.title, traces, { ...layout, shapes: [...timeMarks(), ...scored], hovermode: "x unified" },
    rowsOf(panel.lines, "time (s)", panel.unit)));
}

function drawPath(grid) {
  const paths = FLIGHTS.filter(flight => flight.path).map(flight => {
    const { time, shape, ...vectors } = flight.path;
    return { name: flight.name, number: FLIGHTS.indexOf(flight), shape, time: unpack(time), ...Object.fromEntries(Object.entries(vectors).map(([key, parts]) => [key, parts.map(unpack)])) };
  });
  if (!paths.length) return;
  const { size, scene } = sceneAround([0, 1, 2].map(part => paths.flatMap(path => [...path.position[part]])), 0.5), arrow = size / 9;
  const indexAt = (path, time) => { const index = path.time.findIndex(sample => sample >= time); return index < 0 ? path.time.length - 1 : index; };
  const arrows = (key, times, length) => [0, 1, 2].map(part => paths.flatMap(path => times.flatMap(time => {
    const index = indexAt(path, time), foot = path.position[part][index];
    return [foot, foot + length * (key === "thrust" ? 1.4 : 1) * path[key][part][index], null];
  })));
  const poseAt = (path, time) => {
    const now = parts => parts.map(part => part[indexAt(path, time)]);
    return { shape: path.shape, position: now(path.position), axes: [path.forward, path.right, path.down].map(now), angles: now(path.angles) };
  };
  const along = Array.from({ length: 25 }, (_, index) => FOCUS[0] + (FOCUS[1] - FOCUS[0]) * index / 24);
  const keys = SEVERAL ? [] : Object.keys(BODY_AXES); // whose colours would pass for the flights'
  const moving = time => [
    ...keys.map(key => curve(arrows(key, [time], arrow), key, { color: BODY_AXES[key], width: 3 })),
    ...vehicleTraces(paths.map(path => poseAt(path, time)), size)];
  const traces = [
    ...moving(FOCUS[0]),
    ...keys.map(key => curve(arrows(key, along, arrow / 2.5), key, { color: BODY_AXES[key], width: 2 }, { showlegend: false, hoverinfo: "skip" })),
    ...paths.flatMap((path, number) => [
      curve(path.position, SEVERAL ? path.name : "flown", { color: SEVERAL ? styleOf(path.number).color : COLOURS[3], width: 3 }),
      curve(path.reference, "reference", { color: "#9aa7b6", width: 2, dash: "dash" }, { showlegend: number === 0 })])];
  const layout = { height: 560, margin: { l: 0, r: 0, t: 30, b: 0 }, uirevision: 1, scene };
  const rows = () => [["flight", "time (s)", "east (m)", "north (m)", "up (m)"],
    ...paths.flatMap(path => Array.from(path.time, (time, index) => [path.name, time, ...path.position.map(part => part[index])]))];
  const plot = plotCard(grid, "path", `${SEVERAL ? "Vehicles and paths" : "Vehicle, path, body axes and thrust"} (move the time slider)`, traces, layout, rows);
  plot.parentElement.classList.add("wide");
  moveVehicles = time => {
    const moved = moving(time), all = key => moved.map(trace => trace[key]);
    Plotly.restyle(plot, { x: all("x"), y: all("y"), z: all("z") }, [...moved.keys()]);
  };
}

function drawSpectrum(grid) {
  const spectra = FLIGHTS.flatMap(({ spectrum }, flight) => Object.entries(spectrum ?? {}).filter(([name]) => name !== "hertz")
    .map(([name, amplitudes], colour) => ({ flight, name, quantity: name, colour, x: unpack(spectrum.hertz), y: unpack(amplitudes) })));
  if (spectra.length) plotCard(grid, "spectrum", "Spectrum of the body rates, at its highest in any 2 s",
    ...plotOf(spectra, "rad/s", axis("Frequency (Hz)"), { type: "log" }), rowsOf(spectra, "frequency (Hz)", "rad/s"));
}

function placeCursor(plot) {
  const { l, t, w, h } = plot._fullLayout._size, [first, last] = plot._fullLayout.xaxis.range;
  plot.cursor ??= plot.appendChild(element("div", "cursor"));
  Object.assign(plot.cursor.style, { left: `${l + w * (slider.value - first) / (last - first)}px`, top: `${t}px`, height: `${h}px` });
}

function showTime() {
  const time = +slider.value, phase = FIRST.phases.findLast(([start]) => start <= time);
  clock.textContent = `${fixed(time, 2)} s${phase ? `, ${phase[2]}` : ""}`;
  timePlots.forEach(placeCursor);
  moveVehicles(time);
}

function showSpan(span, except) {
  [slider.min, slider.max] = span;
  for (const plot of timePlots) if (plot !== except) Plotly.update(plot, {}, { "xaxis.range": [...span] });
  showTime();
}

if (lines.length) {
  PAGE.append(element("div", "card bar controls", "Time", slider, clock,
    foci.length ? button("Our part", () => showSpan(FOCUS)) : null, button("Whole log", () => showSpan(WHOLE)),
    element("span", "faint", "Drag in a plot to zoom them all.")));
  const flight = section("The flight");
  for (const [key, panel] of panels) if (PAPER.includes(panel.key)) drawPanel(flight, key, panel);
  drawPath(flight);
  const details = section("How well, and against what"), isOwn = key => key.startsWith("signal-");
  for (const [key, panel] of panels) if (!PAPER.includes(panel.key) && !isOwn(key)) drawPanel(details, key, panel);
  drawSpectrum(details);
  const own = [...panels.keys()].some(isOwn) && section("The controller's own signals");
  for (const [key, panel] of panels) if (isOwn(key)) drawPanel(own, key, panel);
} else {
  PAGE.append(element("p", "faint", "The log holds no flight data."));
}

const events = FLIGHTS.flatMap(flight => flight.events.map(([time, level, text]) => [fixed(time, 2), ...(SEVERAL ? [flight.name] : []), LEVELS[level], text]));
if (events.length) PAGE.append(element("h2", "", "Events"), tableCard(["Time (s)", ...(SEVERAL ? ["Flight"] : []), "Level", "What"], events));

Promise.all(drawing).then(() => {
  for (const plot of timePlots) {
    plot.on("plotly_afterplot", () => placeCursor(plot)); // also after the window has changed its size
    plot.on("plotly_relayout", change => {
      if (Object.keys(change).some(key => key.startsWith("xaxis."))) showSpan([...plot.layout.xaxis.range], plot);
    });
  }
  if (timePlots.length) {
    [slider.min, slider.max] = FOCUS;
    slider.value = FIRST.events.find(([, level]) => level < 4)?.[0] ?? (FOCUS[0] + FOCUS[1]) / 2;
    slider.oninput = showTime;
    showTime();
  }
  document.body.dataset.drawn = "yes";
});
