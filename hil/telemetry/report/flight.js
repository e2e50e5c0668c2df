// The report of one flight, or of several overlaid.
const FLIGHTS = DATA.flights, FIRST = FLIGHTS[0], SEVERAL = FLIGHTS.length > 1;
const PAPER = ["position", "velocity", "attitude", "thrust", "thrust-direction", "torque"];
const LEVELS = ["error", "error", "error", "error", "warning", "notice", "info"];
const TONES = { "completed": "good", "not judged": "", "cut off": "" };
const BODY_AXES = { forward: "#d55e00", right: "#009e73", down: "#0072b2", thrust: "#e0218a" };
const timePlots = [];
const panels = new Map();

FLIGHTS.forEach((flight, number) => {
  PAGE.append(verdictCard(TONES[flight.outcome] ?? "bad", flight.outcome, flight.name, [flight.about, flight.reason], flight.figures));
  for (const panel of flight.panels) {
    const key = panels.get(panel.key)?.unit === panel.unit || !panels.has(panel.key) ? panel.key : `${panel.key}-other`;
    if (!panels.has(key)) panels.set(key, { ...panel, lines: [] });
    for (const line of panel.lines) {
      panels.get(key).lines.push({ ...line, flight: flight.name, colour: line.colour + 4 * number, x: unpack(line.x), y: unpack(line.y) });
    }
  }
});

const lines = [...panels.values()].flatMap(panel => panel.lines);
const WHOLE = [Math.min(...lines.map(line => line.x[0])), Math.max(...lines.map(line => line.x.at(-1)))];
const FOCUS = FIRST.focus ?? WHOLE;
const slider = Object.assign(element("input", ""), { type: "range", step: "any", id: "time", ariaLabel: "Time" });
const clock = element("output", "");
let shown = FOCUS, moveVehicles = () => {};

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

function drawPanel(grid, key, panel) {
  const traces = panel.lines.map(line => ({
    x: line.x, y: line.y, mode: "lines", name: plain(SEVERAL ? `${line.flight}: ${line.name}` : line.name), yhoverformat: ".4~g",
    line: { color: COLOURS[line.colour % COLOURS.length], width: line.wanted ? 1 : 1.4, dash: line.wanted ? "4px,3px" : "solid", simplify: false } }));
  const rows = () => [["flight", "line", "time (s)", `value (${panel.unit})`],
    ...panel.lines.flatMap(line => Array.from(line.x, (time, index) => [line.flight, line.name, time, line.y[index]]))];
  const layout = { xaxis: axis("Time (s)", { range: [...FOCUS], hoverformat: ".2f" }), yaxis: axis(panel.unit),
    shapes: timeMarks(), showlegend: true, hovermode: "x unified" };
  timePlots.push(plotCard(grid, key, panel.title, traces, layout, rows));
}

function drawPath(grid) {
  const paths = FLIGHTS.filter(flight => flight.path).map(flight => {
    const { time, shape, ...vectors } = flight.path;
    return { name: flight.name, shape, time: unpack(time), ...Object.fromEntries(Object.entries(vectors).map(([key, parts]) => [key, parts.map(unpack)])) };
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
  const keys = Object.keys(BODY_AXES);
  const moving = time => [
    ...keys.map(key => curve(arrows(key, [time], arrow), key, { color: BODY_AXES[key], width: 3 })),
    ...vehicleTraces(paths.map(path => poseAt(path, time)), size)];
  const traces = [
    ...moving(FOCUS[0]),
    ...keys.map(key => curve(arrows(key, along, arrow / 2.5), key, { color: BODY_AXES[key], width: 2 }, { showlegend: false, hoverinfo: "skip" })),
    ...paths.flatMap((path, number) => [
      curve(path.position, SEVERAL ? path.name : "flown", { color: COLOURS[(3 + 4 * number) % COLOURS.length], width: 3 }),
      curve(path.reference, "reference", { color: "#9aa7b6", width: 2, dash: "dash" }, { showlegend: number === 0 })])];
  const layout = { height: 560, margin: { l: 0, r: 0, t: 30, b: 0 }, uirevision: 1, scene };
  const rows = () => [["flight", "time (s)", "east (m)", "north (m)", "up (m)"],
    ...paths.flatMap(path => Array.from(path.time, (time, index) => [path.name, time, ...path.position.map(part => part[index])]))];
  const plot = plotCard(grid, "path", "Vehicle, path, body axes and thrust (move the time slider)", traces, layout, rows);
  plot.parentElement.classList.add("wide");
  moveVehicles = time => {
    const moved = moving(time), all = key => moved.map(trace => trace[key]);
    Plotly.restyle(plot, { x: all("x"), y: all("y"), z: all("z") }, [...moved.keys()]);
  };
}

function drawSpectrum(grid) {
  const traces = FLIGHTS.filter(flight => flight.spectrum).flatMap(({ name, spectrum: { hertz, ...axes } }, number) =>
    Object.entries(axes).map(([about, amplitudes], index) => ({
      x: unpack(hertz), y: unpack(amplitudes), mode: "lines", name: plain(SEVERAL ? `${name}: ${about}` : about),
      line: { color: COLOURS[(index + 4 * number) % COLOURS.length], width: 1.4 } })));
  const rows = () => [["line", "frequency (Hz)", "amplitude (rad/s)"],
    ...traces.flatMap(trace => Array.from(trace.x, (hertz, index) => [trace.name, hertz, trace.y[index]]))];
  if (traces.length) plotCard(grid, "spectrum", "Spectrum of the body rates, at its highest in any 2 s", traces,
    { xaxis: axis("Frequency (Hz)"), yaxis: axis("rad/s", { type: "log" }) }, rows);
}

function showTime() {
  const time = +slider.value, phase = FIRST.phases.findLast(([start]) => start <= time);
  clock.textContent = `${time.toFixed(2)} s${phase ? `, ${phase[2]}` : ""}`;
  for (const plot of timePlots) {
    const { l, t, w, h } = plot._fullLayout._size;
    plot.cursor ??= plot.appendChild(element("div", "cursor"));
    Object.assign(plot.cursor.style, { left: `${l + w * (time - shown[0]) / (shown[1] - shown[0])}px`, top: `${t}px`, height: `${h}px` });
  }
  moveVehicles(time);
}

function showSpan(span, except) {
  shown = span;
  [slider.min, slider.max] = span;
  for (const plot of timePlots) if (plot !== except) Plotly.update(plot, {}, { "xaxis.range": [...span] });
  showTime();
}

if (lines.length) {
  PAGE.append(element("div", "card bar controls", "Time", slider, clock,
    FIRST.focus && button("Our part", () => showSpan(FOCUS)), button("Whole log", () => showSpan(WHOLE)),
    element("span", "faint", "Drag in a plot to zoom them all.")));
  const flight = section("The flight");
  for (const [key, panel] of panels) if (PAPER.includes(panel.key)) drawPanel(flight, key, panel);
  drawPath(flight);
  const details = section("How well, and against what");
  for (const [key, panel] of panels) if (!PAPER.includes(panel.key)) drawPanel(details, key, panel);
  drawSpectrum(details);
} else {
  PAGE.append(element("p", "faint", "The log holds no flight data."));
}

const events = FLIGHTS.flatMap(flight => flight.events.map(([time, level, text]) => [time.toFixed(2), ...(SEVERAL ? [flight.name] : []), LEVELS[level], text]));
if (events.length) PAGE.append(element("h2", "", "Events"), tableCard(["Time (s)", ...(SEVERAL ? ["Flight"] : []), "Level", "What"], events));

Promise.all(drawing).then(() => {
  for (const plot of timePlots) {
    plot.on("plotly_relayout", change => {
      if (Object.keys(change).some(key => key.startsWith("xaxis."))) showSpan([...plot.layout.xaxis.range], plot);
    });
  }
  if (timePlots.length) {
    [slider.min, slider.max] = FOCUS;
    slider.value = (FOCUS[0] + FOCUS[1]) / 2;
    slider.oninput = showTime;
    showTime();
  }
  document.body.dataset.drawn = "yes";
});
