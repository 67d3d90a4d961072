// Feed health over all workers, and the demo's running score.

const sum = (workers, field) => workers.reduce((total, worker) => total + worker[field], 0);

/** Redraws only on a change, so that a selection or a click in progress survives. */
function update(node, state, build) {
  const text = JSON.stringify(state);
  if (node.shown !== text) node.replaceChildren(...build());
  node.shown = text;
}

export function drawHealth(workers) {
  const tiles = [
    ["Bars/s", sum(workers, "bars_per_second")],
    ["Lag", sum(workers, "lag"), 100_000],
    ["Symbols", sum(workers, "symbols")],
    ["Warming up", sum(workers, "warming")],
    ["Stale", sum(workers, "stale"), 1],
    ["Rejected", sum(workers, "rejected"), 1],
    ["Out of hours", sum(workers, "outside_hours")],
    ["Workers", workers.length],
  ];
  update($("health"), tiles, () => tiles.map(([name, value, worrying = Infinity]) =>
    el("div", {}, el("dt", {}, name), el("dd", { className: value >= worrying ? "warn" : "" }, format.count(value)))));
}

export function drawAttention(workers, rejected, onPick) {
  const lists = [["Stale", "stale"], ["Warming up", "warming"]]
    .map(([title, field]) => [title, workers.flatMap((w) => w[`${field}_symbols`]), sum(workers, field)])
    .filter(([, , count]) => count);
  update($("attention"), [lists, rejected], () => {
    const parts = lists.flatMap(([title, symbols, count]) => [
      el("h3", {}, title),
      ...symbols.map((symbol) => symbolButton(symbol, () => onPick(symbol))),
      count > symbols.length ? `and ${format.count(count - symbols.length)} more` : "",
    ]);
    if (rejected.length) parts.push(el("h3", {}, "Latest rejected messages"));
    for (const { reason, value } of rejected) {
      parts.push(el("code", {}, el("span", { className: "warn" }, reason), ` ${value ?? ""}`));
    }
    return parts.length ? parts : [el("p", { className: "empty" }, "Nothing is stale, warming up or rejected.")];
  });
}

export function drawDemo(demo, onPick) {
  $("demo-card").hidden = !demo;
  if (!demo) return;
  const share = (wrong) => (demo.found + wrong ? (demo.found / (demo.found + wrong)).toFixed(2) : "–");
  $("score").textContent = `Precision ${share(demo.false)} · Recall ${share(demo.missed)}`;
  $("counts").textContent = `${demo.found} found, ${demo.missed} missed, ${demo.false} false`;
  const recent = demo.recent.slice(-100).reverse();
  update($("truth"), [recent, $("zones").value], () => recent.map(([symbol, time, outcome]) => el("tr", {},
    el("td", {}, format.time(time)),
    el("td", {}, symbolButton(symbol, () => onPick(symbol))),
    el("td", {}, outcome === "false" ? "no" : "yes"),
    el("td", { className: outcome === "found" ? "good" : "bad" }, { found: "found", missed: "missed", false: "false alarm" }[outcome]))));
}
