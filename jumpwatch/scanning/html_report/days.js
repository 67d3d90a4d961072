"use strict";

/* A calendar of sessions: a small month for each that has any, with its jump days marked. */

function describeDay(days, at) {
  const tests = days.bns_jump[at] === null ? "too short or flat to test"
    : `jump share ${Math.round(100 * days.jump_share[at])}%; p: BNS ${days.bns_p[at]}, JO ${days.jo_p[at] ?? "none"}, AJ ${days.aj_p[at] ?? "none"}`;
  return [days.date[at], tests, days.events[at]].filter(Boolean).join("\n");
}

function drawDays(days, alpha, onPick) {
  const months = new Map();
  days.date.forEach((date, at) => {
    const month = date.slice(0, 7);
    if (!months.has(month)) months.set(month, el("div", { className: "month" }, el("h3", {}, month)));
    const day = Number(date.slice(8));
    const place = (new Date(`${month}-01`).getUTCDay() + 6) % 7 + day - 1;
    const cell = el("button", { type: "button", title: describeDay(days, at), onclick: () => onPick(date) }, String(day));
    cell.dataset.date = date;
    cell.dataset.verdict = days.bns_jump[at] === null ? "untested" : days.bns_jump[at] ? "jump" : "none";
    cell.classList.toggle("alerted", Boolean(days.events[at]));
    cell.style.gridArea = `${Math.floor(place / 7) + 2} / ${place % 7 + 1}`;
    months.get(month).append(cell);
  });
  $("days").replaceChildren(...months.values());
  const tested = days.bns_jump.filter((verdict) => verdict !== null);
  $("tested").textContent = tested.length
    ? `Red: the ${format.count(tested.filter(Boolean).length)} of ${format.count(tested.length)} sessions in which the BNS test finds a jump at α = ${alpha}. Framed: the detector had an event.`
    : "No session has enough returns to be tested. Framed: the detector had an event.";
}
