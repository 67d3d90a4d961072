// Feed health over all workers: one line, its details, and a banner when something is wrong. And the demo's score.

import { isHeld } from "./hold.js";

const LAGGING = 100_000;

const sum = (workers, field) => workers.reduce((total, worker) => total + worker[field], 0);

function showState(word, tone, banner) {
  if ($("connection").textContent !== word) $("connection").textContent = word;
  $("connection").className = tone;
  if ($("banner").textContent !== banner) $("banner").textContent = banner;
  $("banner").hidden = !banner;
}

export function drawOutage(error) {
  showState("Reconnecting", "bad", `${error.message}. What you see may be out of date; trying again.`);
}

export function drawHealth({ settings, workers, waiting_for: obstacles, problems, warnings }, failures) {
  const troubles = [...new Set([...obstacles, ...problems, ...warnings, ...failures])];
  showState("Live", troubles.length ? "warn" : "good", troubles.length ? `Attention: ${troubles.join("; ")}.` : "");
  const [symbols, lag, stale, warming] = ["symbols", "lag", "stale", "warming"].map((field) => sum(workers, field));
  const market = [settings.calendars.join(", "), ...(workers.length ? [workers[0].market_open ? "open" : "closed"] : [])].join(" ");
  $("settings").textContent = [settings.topic, `${format.count(symbols)} symbols`, `${settings.interval} bars`, market].join(" · ");
  const worries = { behind: lag >= LAGGING && lag, stale, "warming up": warming, rejected: sum(workers, "rejected") };
  $("worries").textContent = Object.entries(worries).filter(([, count]) => count).map(([what, count]) => `${format.count(count)} ${what}`).join(" · ");
  const figures = {
    "Bars/s": sum(workers, "bars_per_second"), Lag: lag, Symbols: symbols, "Warming up": warming, Stale: stale,
    Rejected: worries.rejected, "Out of hours": sum(workers, "outside_hours"), Workers: workers.length,
  };
  const tile = (name, text) => el("div", {}, el("dt", {}, name), el("dd", {}, text));
  patch($("health"), [...Object.entries(figures).map(([name, value]) => tile(name, format.count(value))), tile("Method", settings.method)]);
}

export function drawAttention(workers, rejected, onPick) {
  const parts = [["Stale", "stale"], ["Warming up", "warming"]].flatMap(([title, field]) => {
    const [symbols, count] = [workers.flatMap((worker) => worker[`${field}_symbols`]), sum(workers, field)];
    const rest = count > symbols.length ? `and ${format.count(count - symbols.length)} more` : "";
    return count ? [el("h3", {}, title), el("div", {}, ...symbols.map((symbol) => symbolButton(symbol, () => onPick(symbol))), rest)] : [];
  });
  if (rejected.length) parts.push(el("h3", {}, "Latest rejected messages"));
  parts.push(...rejected.map(({ reason, value }) => el("code", {}, el("span", { className: "warn" }, reason), ` ${value ?? ""}`)));
  patch($("attention"), parts.length ? parts : [el("p", { className: "muted" }, "Nothing is stale, warming up or rejected.")]);
}

export function drawDemo(demo, onPick) {
  $("demo-card").hidden = !demo;
  if (!demo) return;
  const share = (wrong) => (demo.found + wrong ? (demo.found / (demo.found + wrong)).toFixed(2) : "–");
  $("score").textContent = `Precision ${share(demo.false)} · Recall ${share(demo.missed)}`;
  $("counts").textContent = `${demo.found} found, ${demo.missed} missed, ${demo.false} false`;
  if ($("truth").children.length && isHeld($("truth"))) return;
  patch($("truth"), demo.recent.slice(-100).reverse().map(([symbol, time, outcome]) => el("tr", {},
    el("td", {}, format.time(time)),
    el("td", {}, symbolButton(symbol, () => onPick(symbol))),
    el("td", {}, outcome === "false" ? "no" : "yes"),
    el("td", { className: outcome === "found" ? "good" : "bad" }, { found: "found", missed: "missed", false: "false alarm" }[outcome]))));
}
