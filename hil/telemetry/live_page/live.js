// The live page. It asks for the news, draws them, and only then asks again, so it never falls behind.
const RECENT = 20, PAUSE = 150, RETRY = 1000, PATIENCE = 10000; // seconds, and milliseconds
const MOST_MESSAGES = 200, MOST_ADDED = 1500; // rows, and the samples after which the whole flight is fetched anew, thinned
const DEGREES = 180 / Math.PI;
const ORDER = ["error", "attitude-error", "attitude", "rates", "motors", "tilt"];
const lines = new Map(), plots = new Map(), messages = [];
let paths = {}, had = { samples: 0, messages: 0 }, added = 0, latest = null, hasEnded = false, isDragging = false;
let view = "whole"; // or "recent", or the span to which the user has zoomed

const LABELS = { time: "time", error: "position error", attitude: "from the wanted attitude", shake: "shake, last 2 s", link: "link round trip, lost", battery: "battery" };
const figures = Object.fromEntries(Object.keys(LABELS).map(key => [key, Object.assign(element("b", "", "–"), { id: key })]));
const phase = Object.assign(element("span", "outcome", "starting"), { id: "phase" }), alarm = element("p", "");
const card = element("section", "card verdict good", element("h1", "", phase, DATA.title), alarm,
  element("div", "figures", ...Object.entries(figures).map(([key, value]) => element("div", "", value, element("span", "faint", LABELS[key])))));
const table = Object.assign(element("table", ""), { id: "messages" });
const overview = element("div", "grid"), grid = element("div", "grid");
PAGE.append(card, overview, element("div", "card bar controls", button("Whole flight", () => look("whole")), button(`Last ${RECENT} s`, () => look("recent")),
  element("span", "faint", "Drag in a plot to zoom them all. Click a name to hide its line.")), grid);
const scene = plotCard(overview, "path", "Vehicle, path and reference", [], { height: 420, margin: { l: 0, r: 0, t: 30, b: 0 } });
overview.append(element("section", "card messages", element("h3", "", "Messages, newest first"), table));
grid.addEventListener("pointerdown", () => { isDragging = true; }, true);
addEventListener("pointerup", () => { isDragging = false; }, true);

// As in the terminal, times count from the trajectory's start, and stand in brackets until that is known.
const sinceStart = time => time - (latest.start ?? 0);
const timeText = (time, digits) => latest.start === null ? `(${time.toFixed(digits)} s)` : `${fixed(sinceStart(time), digits)} s`;

// The body's forward, right and down as east, north and up.
function bodyAxes({ roll, pitch, yaw }) {
  const turns = [[[1, 0, 0], roll], [[0, 1, 0], pitch], [[0, 0, 1], yaw]];
  return turns.map(([own]) => {
    const [x, y, z] = turns.reduce((vector, [about, angle]) => turned(vector, about, angle), own);
    return [y, x, -z];
  });
}

function drawScene({ last }) {
  const state = last.truth ?? last.estimate;
  if (!state || !paths.flown) return;
  const { size, scene: frame } = sceneAround([0, 1, 2].map(part => Object.values(paths).flatMap(path => path[part])), 4);
  const pose = { shape: DATA.shape, position: [state.y, state.x, -state.z], axes: bodyAxes(state), angles: Object.values(last.hinges) };
  const traces = [...vehicleTraces([pose], size),
    curve(paths.flown, "flown", { color: COLOURS[3], width: 3 }),
    curve(paths.reference ?? [[], [], []], "reference", { color: "#9aa7b6", width: 2, dash: "dash" })];
  return Plotly.react(scene, traces, { ...scene.layout, uirevision: 1, scene: frame });
}

async function plotFor({ plot: key, title, unit }) {
  if (!plots.has(key)) {
    const plot = plotCard(grid, key, title, [], { height: 220, xaxis: axis(""), yaxis: axis(unit), showlegend: true });
    plot.parentElement.style.order = ORDER.includes(key) ? ORDER.indexOf(key) : ORDER.length;
    plots.set(key, drawing.at(-1).then(() => {
      plot.on("plotly_relayout", change => {
        if (Object.keys(change).some(name => name.startsWith("xaxis."))) look(change["xaxis.autorange"] ? "whole" : [...plot.layout.xaxis.range]);
      });
      return plot;
    }));
  }
  return plots.get(key);
}

// The span, the vertical range and the hidden lines stay as the user has set them.
async function drawPlots() {
  if (!latest?.last) return;
  const now = sinceStart(latest.last.timestamp), all = [...lines.values()];
  const range = view === "whole" ? [sinceStart(Math.min(...all.map(line => line.x[0] ?? Infinity))), now] : view === "recent" ? [now - RECENT, now] : view;
  for (const key of new Set(all.map(line => line.plot))) {
    const own = all.filter(line => line.plot === key), plot = await plotFor(own[0]);
    const traces = lineTraces(own.map(line => ({ ...line, x: line.x.map(sinceStart) })))
      .map(trace => ({ ...trace, visible: plot.data.find(old => old.name === trace.name)?.visible ?? true }));
    const xaxis = axis(latest.start === null ? "Time in the log (s)" : TIME_TITLE, { range: [...range], autorange: false });
    await Plotly.react(plot, traces, { ...plot.layout, xaxis });
  }
}

function look(wanted) {
  view = wanted;
  drawPlots();
}

function showFigures({ last, shake }) {
  const text = (value, digits, unit) => Number.isFinite(value) ? `${value.toFixed(digits)} ${unit}` : "–";
  figures.time.textContent = timeText(last.timestamp, 1);
  figures.error.textContent = text(last.error?.norm, 3, "m");
  figures.attitude.textContent = text(last.wanted_attitude?.distance * DEGREES, 1, "deg");
  figures.shake.textContent = text(shake, 2, "rad/s");
  figures.link.textContent = `${text(last.link.round_trip * 1000, 0, "ms")}, ${text(last.link.loss * 100, 0, "%")}`;
  figures.battery.textContent = text(last.battery * 100, 0, "%");
  figures.attitude.parentElement.hidden = ![...lines.values()].some(line => line.plot === "attitude-error");
}

function take(news, isWhole) {
  if (isWhole) [paths, added] = [{}, 0];
  else added += news.had.samples - had.samples;
  for (const line of news.lines) {
    const key = `${line.plot} ${line.name}`, old = (!isWhole && lines.get(key)) || { x: [], y: [] };
    lines.set(key, { ...line, x: [...old.x, ...unpack(line.x)], y: [...old.y, ...unpack(line.y)] });
  }
  for (const [name, parts] of Object.entries(news.paths)) {
    if (parts.length === 3) paths[name] = parts.map((part, index) => [...(paths[name]?.[index] ?? []), ...unpack(part)]);
  }
  const fresh = news.messages.slice(Math.max(news.messages.length - (news.had.messages - had.messages), 0));
  const isRetimed = news.start !== latest?.start;
  messages.unshift(...fresh.toReversed());
  messages.splice(MOST_MESSAGES);
  [had, latest] = [news.had, news];
  if (fresh.length || isRetimed) {
    table.replaceChildren(...messages.map(([time, level, text]) => element("tr", level, element("td", "", timeText(time, 2)), element("td", "", text))));
  }
  alarm.textContent = fresh.findLast(([, level]) => level === "error")?.[2] ?? alarm.textContent;
}

async function draw() {
  if (!latest.last) return;
  showFigures(latest);
  await Promise.all([isDragging || drawPlots(), drawScene(latest)]);
  document.body.dataset.drawn = "yes";
}

// Figures that stand still must not pass for live ones.
function showState(text, isLive) {
  phase.textContent = text;
  card.className = `card verdict ${!isLive ? "stale" : alarm.textContent ? "bad" : "good"}`;
}

async function ask(path, signal) {
  const answer = await fetch(path, { signal }).then(response => response.json()).catch(() => null);
  if (answer && answer.run !== DATA.run) location.reload(); // a later run has taken the port
  return answer?.run === DATA.run ? answer : null;
}

const sleep = milliseconds => new Promise(resolve => setTimeout(resolve, milliseconds));

async function follow() {
  while (!hasEnded) {
    const isWhole = !had.samples || added > MOST_ADDED;
    const news = await ask(`news?samples=${isWhole ? 0 : had.samples}&messages=${had.messages}`, AbortSignal.timeout(PATIENCE));
    const began = performance.now();
    if (hasEnded) return;
    if (!news) {
      showState(`connection lost, trying again (last seen: ${latest?.phase ?? "nothing"})`, false);
      await sleep(RETRY);
      continue;
    }
    take(news, isWhole);
    showState(news.phase, true);
    await draw();
    await new Promise(requestAnimationFrame);
    // The computer may be the one that flies, so drawing gets no more than a fifth of its time.
    await sleep(Math.max(PAUSE, 4 * (performance.now() - began)));
  }
}

// The server answers this only when the run is over, and then stops. So the report comes with the answer.
async function awaitEnd() {
  let news;
  while (!(news = await ask("end"))) await sleep(RETRY);
  hasEnded = true;
  await Promise.all(drawing);
  take(news, true);
  if (news.result) {
    const { outcome, reason, groups, folder, report } = news.result;
    const verdict = verdictCard(outcome === "completed" ? "good" : "bad", outcome, DATA.title, [`Its files are in ${folder}`, reason], []);
    const href = report && URL.createObjectURL(new Blob([report], { type: "text/html" }));
    verdict.append(href ? Object.assign(element("a", "", "Open the report"), { href, target: "_blank" }) : "", figureGroups(groups));
    verdict.querySelector(".outcome").id = "phase";
    card.replaceWith(verdict);
  } else {
    showState(`the run has ended without a result (last seen: ${news.phase}); see its terminal`, false);
  }
  await draw();
  document.body.dataset.ended = "yes";
}

figures.attitude.parentElement.hidden = true;
awaitEnd();
Promise.all(drawing).then(follow);
