// The live page. It asks for the news, draws them, and only then asks again, so it never falls behind.
const SHOWN = 20, TRAIL = 3000, PAUSE = 150, MOST_MESSAGES = 200; // seconds, samples, milliseconds, rows
const DEGREES = 180 / Math.PI;
const samples = [];
let had = { samples: 0, messages: 0 };

const best = sample => sample.truth ?? sample.estimate;
const enu = point => [point.y, point.x, -point.z];
const numbered = (count, name, pick) => Array.from({ length: count }, (_, index) => [`${name} ${index + 1}`, sample => pick(sample, index + 1)]);
const hingeCount = Math.max(1, ...DATA.shape.map(rotor => (rotor.hinge ?? 0) + 1));
const PLOTS = [
  ["error", "Position error", "m", [["north", s => s.error?.x], ["east", s => s.error?.y], ["up", s => -s.error?.z]]],
  ["rates", "Body rates", "rad/s", [["roll", s => best(s)?.p], ["pitch", s => best(s)?.q], ["yaw", s => best(s)?.r]]],
  ["motors", "Motors", "throttle", numbered(DATA.shape.length, "motor", (s, number) => s.motors[number])],
  ["tilt", "Tilt", "deg", [...numbered(hingeCount, "hinge", (s, number) => s.hinges[number] * DEGREES), ["forward command", s => s.tilt.command * DEGREES]]],
];

const figures = Object.fromEntries(["time", "error", "shake", "link", "battery"].map(key => [key, Object.assign(element("b", "", "–"), { id: key })]));
const LABELS = { time: "time", error: "position error", shake: "shake, last 2 s", link: "link round trip, lost", battery: "battery" };
const phase = Object.assign(element("span", "outcome", "starting"), { id: "phase" });
const card = element("section", "card verdict good", element("h1", "", phase, DATA.title),
  element("div", "figures", ...Object.entries(figures).map(([key, value]) => element("div", "", value, element("span", "faint", LABELS[key])))));
const messages = Object.assign(element("table", ""), { id: "messages" });
const grid = element("div", "grid");
PAGE.append(card, grid);
const scene = plotCard(grid, "path", "Vehicle, path and reference", [], { height: 420, margin: { l: 0, r: 0, t: 30, b: 0 } });
grid.append(element("section", "card messages", element("h3", "", "Messages, newest first"), messages));
const plots = PLOTS.map(([key, title, unit]) => plotCard(grid, key, title, [], { height: 220, xaxis: axis("Time (s)"), yaxis: axis(unit) }));

// The body's forward, right and down as east, north and up.
function bodyAxes({ roll, pitch, yaw }) {
  const turns = [[[1, 0, 0], roll], [[0, 1, 0], pitch], [[0, 0, 1], yaw]];
  return turns.map(([own]) => {
    const [x, y, z] = turns.reduce((vector, [about, angle]) => turned(vector, about, angle), own);
    return enu({ x, y, z });
  });
}

function drawScene(last) {
  const flown = samples.filter(best).map(sample => enu(best(sample)));
  const wanted = samples.filter(sample => sample.reference).map(sample => enu(sample.reference));
  const { size, scene: frame } = sceneAround([0, 1, 2].map(part => [...flown, ...wanted].map(point => point[part])), 4);
  const pose = { shape: DATA.shape, position: enu(best(last)), axes: bodyAxes(best(last)), angles: Object.values(last.hinges) };
  const traces = [...vehicleTraces([pose], size),
    curve(columns(flown), "flown", { color: COLOURS[3], width: 3 }),
    curve(columns(wanted), "reference", { color: "#9aa7b6", width: 2, dash: "dash" })];
  return Plotly.react(scene, traces, { ...scene.layout, uirevision: 1, scene: frame });
}

function drawPlots(last) {
  const recent = samples.filter(sample => sample.timestamp > last.timestamp - SHOWN), x = recent.map(sample => sample.timestamp);
  return PLOTS.map(([, , , lines], index) => Plotly.react(plots[index],
    lines.map(([name, pick], colour) => ({ x, y: recent.map(pick), name, mode: "lines", line: { color: COLOURS[colour], width: 1.3 } })),
    { ...plots[index].layout, xaxis: axis("Time (s)", { range: [last.timestamp - SHOWN, last.timestamp] }) }));
}

function showFigures(last, shake) {
  const text = (value, digits, unit) => Number.isFinite(value) ? `${value.toFixed(digits)} ${unit}` : "–";
  figures.time.textContent = text(last.timestamp, 1, "s");
  figures.error.textContent = text(last.error?.norm, 3, "m");
  figures.shake.textContent = text(shake, 2, "rad/s");
  figures.link.textContent = `${text(last.link.round_trip * 1000, 0, "ms")}, ${text(last.link.loss * 100, 0, "%")}`;
  figures.battery.textContent = text(last.battery * 100, 0, "%");
}

async function show(news) {
  had = news.had;
  phase.textContent = news.phase;
  for (const [time, level, text] of news.messages) {
    messages.prepend(element("tr", level, element("td", "", time.toFixed(1)), element("td", "", text)));
    if (level === "error") card.classList.add("bad");
  }
  while (messages.children.length > MOST_MESSAGES) messages.lastChild.remove();
  if (!news.samples.length) return;
  samples.push(...news.samples);
  samples.splice(0, samples.length - TRAIL);
  const last = samples.at(-1);
  showFigures(last, news.shake);
  await Promise.all([...drawPlots(last), best(last) && drawScene(last)]);
  document.body.dataset.drawn = "yes";
}

async function follow() {
  for (;;) {
    const news = await fetch(`news?samples=${had.samples}&messages=${had.messages}`).then(answer => answer.json()).catch(() => null);
    const began = performance.now();
    if (news) await show(news);
    if (!news || news.ended) break;
    await new Promise(requestAnimationFrame);
    // The computer may be the one that flies, so drawing gets no more than a fifth of its time.
    await new Promise(resolve => setTimeout(resolve, Math.max(PAUSE, 4 * (performance.now() - began))));
  }
  // Figures that stand still must not pass for live ones.
  phase.textContent = `the run has ended (last seen: ${phase.textContent})`;
  card.classList.remove("good");
}

Promise.all(drawing).then(follow);
