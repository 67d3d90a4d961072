// Ties the dashboard together.

import { get, pause } from "./api.js";
import { EventTable } from "./events.js";
import { drawAttention, drawDemo, drawHealth } from "./health.js";

let status = null;
let chosen = null; // A symbol, and perhaps one of its events.
let pinned = false; // Until the user picks, the chart follows the newest jump.
let charted = null;
let trimmedAt = -Infinity;

const table = new EventTable({
  onPick: (event) => pick(event.symbol, event),
  onTrimmed: () => (trimmedAt = Date.now()),
  onLive(live) {
    $("connection").textContent = live ? "Live" : "Reconnecting";
    $("connection").className = `pill ${live ? "good" : "bad"}`;
  },
});

function pick(symbol, event = null) {
  pinned = true;
  choose(symbol, event);
  $("symbol-card").scrollIntoView({ block: "nearest", behavior: "smooth" });
}

function choose(symbol, event) {
  chosen = { symbol, id: event?.id, events: null, curve: event?.curve && event };
  table.select(event?.id);
  return refreshChart();
}

function explain(event, bars) {
  if (!event) return "";
  const names = { lm: "LM", bilstm: "Bi-LSTM", gap: "gap σ" };
  const scores = Object.entries(event.scores).filter(([key]) => key !== "local")
    .map(([key, score]) => `${names[key] ?? key} ${score.toFixed(key === "bilstm" ? 2 : 1)}`);
  const old = event.time < bars.time[0] ? ["older than the chart"] : [];
  return [`${format.time(event.time)} ${format.percent(event.return)}`, ...scores, ...old].join(" · ");
}

function showCurve(event) {
  $("symbol").textContent = event.symbol;
  $("why").textContent = `${format.time(event.time)} · ${format.note(event)} · at fault: ${event.tenors.slice(0, 6).join(", ")}${event.tenors.length > 6 ? ", …" : ""}`;
  $("chart").hidden = false;
  $("no-chart").hidden = true;
  if (charted !== event) drawCurve($("chart"), (charted = event));
}

async function refreshChart() {
  const asked = chosen;
  if (!asked || !status) return;
  const { symbol } = asked;
  if (asked.curve) return showCurve(asked.curve);
  const bars = await get("bars", { symbol }).catch((error) => error);
  const failed = bars instanceof Error;
  // Searching the stream is the costly part, so it is done only when the bars have changed.
  const key = failed ? null : JSON.stringify([bars.time.at(-1), bars.bilstm]);
  if (!failed && key !== asked.key) {
    const found = await get("events", { symbol }).catch(() => null);
    if (found) Object.assign(asked, { key, events: new Map(found.events.reverse().map((e) => [e.id, e])) });
  }
  if (asked !== chosen) return;
  $("symbol").textContent = symbol;
  $("chart").hidden = failed;
  $("no-chart").hidden = !failed;
  $("why").textContent = failed ? "" : explain(asked.events?.get(asked.id), bars);
  if (failed) {
    $("no-chart").textContent = bars.status === 404 ? "No recent bars of this symbol." : `${bars.message}.`;
    return;
  }
  const truth = (status.demo?.recent ?? []).filter(([s, , how]) => s === symbol && how !== "false").map((row) => row[1]);
  const next = { symbol, bars, events: [...(asked.events?.values() ?? [])], truth, settings: status.settings };
  if (JSON.stringify(next) !== JSON.stringify(charted)) drawSymbol($("chart"), (charted = next));
}

function troubles({ waiting_for, workers, settings }) {
  const found = new Set([...waiting_for, ...workers.flatMap((worker) => worker.waiting_for)]);
  const silence = Math.min(...workers.map((worker) => worker.silence_seconds));
  if (workers.some((worker) => worker.market_open) && silence > 2 * settings.interval_seconds + 120) {
    found.add(`no bar for ${Math.round(silence / 60)} minutes of trading`);
  }
  if (Date.now() - trimmedAt < 60_000) found.add("some events left the capped stream before this page read them");
  return found.size ? `Attention: ${[...found].join("; ")}.` : "";
}

function showBanner(text) {
  $("banner").textContent = text;
  $("banner").hidden = !text;
}

async function refresh() {
  const [fresh, { rejected }] = await Promise.all([get("status"), get("rejected", { limit: 5 })]);
  status = fresh;
  const { settings, workers } = status;
  const market = workers.length ? [workers[0].market_open ? "open" : "closed"] : [];
  $("settings").textContent = [settings.topic, `${settings.interval} bars`, [settings.calendar, ...market].join(" "), settings.method].join(" · ");
  showBanner(troubles(status));
  drawHealth(workers);
  drawAttention(workers, rejected, pick);
  drawDemo(status.demo, pick);
  const newest = pinned ? null : table.newestJump();
  await (newest && newest.id !== chosen?.id ? choose(newest.symbol, newest) : refreshChart());
}

function askForToken() {
  $("main").hidden = $("connection").hidden = true;
  $("login").hidden = false;
  $("login-error").textContent = sessionStorage.getItem("token") ? "That token was not accepted." : "";
  return new Promise((resolve) => {
    $("login").onsubmit = (submit) => {
      submit.preventDefault();
      sessionStorage.setItem("token", $("token").value.trim().replace(/[^!-~]/g, "?"));
      $("main").hidden = $("connection").hidden = false;
      $("login").hidden = true;
      resolve();
    };
  });
}

const filter = () => Object.fromEntries([...new FormData($("filters"))].map(([name, value]) => [name, value.trim()]));
let typing;
$("filters").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => table.show(filter()), 250);
};
$("filters").onsubmit = (submit) => {
  submit.preventDefault();
  if (filter().symbol) pick(filter().symbol);
};

setUpTheme(() => charted && (charted.curve ? drawCurve : drawSymbol)($("chart"), charted));
table.show(filter());
for (;;) {
  try {
    if (!document.hidden) await refresh();
  } catch (error) {
    if (error.status === 401) {
      await askForToken();
      continue;
    }
    showBanner(`${error.message}. What you see may be out of date; trying again.`);
  }
  await pause(1500);
}
