// A calendar of one symbol's sessions. Each says what the daily test found in it, or why it was not tested.
"use strict";

const VOLATILE = 2; // Times the volatility of the symbol's median session.

/** From the columns of `daily`: each session's date, its verdict, and that in words. */
function judgedDays(columns, settings) {
  const variances = columns.rv.filter(Boolean).sort((a, b) => a - b);
  const usual = variances[Math.floor(variances.length / 2)];
  return columns.date.map((date, at) => {
    const day = Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[at]]));
    const volatility = Math.sqrt(day.rv / usual);
    const [verdict, why] = verdictOf(day, volatility, settings);
    const p = (test) => day[`${test.toLowerCase()}_p`];
    const tests = ["BNS", "JO", "AJ"].filter((test) => p(test) !== null).map((test) => `${test} ${p(test) < 0.001 ? "< 0.001" : p(test).toFixed(3)}`);
    const figures = [
      day.events && `The detector had ${counted(day.events, "event")}.`,
      day.gaps && "The test leaves out any gap from the session before.",
      volatility && `Volatility was ${volatility.toFixed(volatility < 10 ? 1 : 0)}× the usual.`,
      tests.length && `p-values: ${tests.join(", ")}.`,
    ];
    return { date, verdict, why, figures: figures.filter(Boolean).join(" "), alerted: day.events > 0 };
  });
}

function verdictOf({ bns_jump, jump_share, returns, rv }, volatility, { fewest_moves }) {
  if (bns_jump) return ["jump", `Jumps made ${Math.round(100 * jump_share)}% of its variance.`];
  if (bns_jump === false) {
    return volatility >= VOLATILE
      ? ["volatile", "Volatile, but the test finds no jump. It looks for a bar that stands out from its neighbours, so large bars in a row, as in a crash, pass for volatility."]
      : ["none", "The test finds no jump: over the whole session, too little of the variance came from bars that stand out from their neighbours."];
  }
  if (returns < fewest_moves) return ["untested", `Not tested: it has ${counted(returns, "return")}, and the test needs ${fewest_moves}.`];
  if (rv === null) return ["untested", "Not tested: the price never moved, or was below zero."];
  return ["untested", `Not tested: the price moved in too few bars. The test needs ${fewest_moves} that moved, and half of all.`];
}

function dayHeading({ date, why, figures }) {
  return [el("span", { className: "figure" }, el("b", {}, date), ` · ${why}`), el("span", { className: "evidence muted" }, figures)];
}

/** Beside the calendar stands the day under the pointer, or else the `current` one. */
function drawDays(days, { alpha }, current, onPick) {
  const explain = (day = days.find(({ date }) => date === current)) => {
    $("day").replaceChildren(...(day ? dayHeading(day) : [el("span", { className: "muted" }, "Pick a day to see what the test found in it.")]));
  };
  const months = new Map();
  for (const day of days) {
    const { date, verdict, why, figures, alerted } = day;
    const [month, number] = [date.slice(0, 7), Number(date.slice(8))];
    if (!months.has(month)) months.set(month, el("div", { className: "month" }, el("h3", {}, month)));
    const place = (new Date(`${month}-01`).getUTCDay() + 6) % 7 + number - 1;
    const cell = el("button", {
      type: "button", className: alerted ? "alerted" : "", title: `${date}: ${why} ${figures}`, ariaCurrent: date === current ? "date" : null,
      style: `grid-area: ${Math.floor(place / 7) + 2} / ${place % 7 + 1}`,
      onclick: () => onPick(date), onfocus: () => explain(day), onpointerenter: ({ pointerType }) => pointerType === "mouse" && explain(day),
    }, String(number));
    Object.assign(cell.dataset, { date, verdict });
    months.get(month).append(cell);
  }
  $("days").replaceChildren(...months.values());
  $("days").classList.toggle("weekdays", days.every(({ date }) => new Date(date).getUTCDay() % 6));
  if (months.has(current?.slice(0, 7))) $("days").scrollTop = months.get(current.slice(0, 7)).offsetTop;
  $("days").onmouseleave = () => explain();
  explain();
  const count = (...verdicts) => format.count(days.filter(({ verdict }) => verdicts.includes(verdict)).length);
  $("tested").textContent = `The BNS test finds a jump at α = ${alpha} in ${count("jump")} of the ${count("jump", "volatile", "none")} sessions that it could test.`;
}
