// With `--incidents`: the figures of a recording's quality, a timeline of its incidents, and their table.
"use strict";

const FIRST_SERIES = 12;
const TICK_HOURS = [1 / 60, 1 / 12, 1 / 4, 1, 3, 6, 12, 24, 48, 168, 336, 672, 2184, 4368, 8736, 17472, 43680, 87360, 218400];

const sumOf = (rows, name) => rows.reduce((sum, row) => sum + row[name], 0);
const keyOf = ({ symbol, interval }) => `${interval} ${symbol}`;
const atVenue = (series, venue) => series.replace(/[^@]*$/, () => venue);

/** Rounded down, so that only a flawless series has 100%. */
function soundShare(series) {
  const [bars, faulty, missing] = ["bars", "faulty", "missing"].map((name) => sumOf(series, name));
  return faulty + missing ? `${(Math.floor((1e4 * (bars - faulty)) / (bars + missing)) / 100).toFixed(2)}%` : "100%";
}

function lossesOf(series) {
  return ["faulty", "missing"].filter((name) => sumOf(series, name)).map((name) => `${format.count(sumOf(series, name))} ${name}`).join(", ");
}

function countsByReason(incidents) {
  return Object.keys(REASONS).map((reason) => [reason, incidents.filter((each) => each.reason === reason).length]).filter(([, count]) => count);
}

/** Each series that had an incident, the worst first, with its own. The whole feed's come before them. */
function lanesOf(series, incidents) {
  const lanes = new Map([...incidents.filter(({ symbol }) => symbol === "*"), ...series].map((each) => [keyOf(each), { ...each, own: [] }]));
  for (const each of incidents) {
    const others = Object.keys(each.venues ?? {}).map((venue) => atVenue(each.symbol, venue));
    // Of two venues, either may be wrong.
    for (const symbol of [each.symbol, ...(others.length === 1 ? others : [])]) lanes.get(keyOf({ ...each, symbol }))?.own.push(each);
  }
  return [...lanes.values()].filter(({ own }) => own.length);
}

/** `incidents` are the longest first. */
function qualityTiles(series, incidents, onPick) {
  if (!series.length) return [];
  const sound = tile("Sound bars", soundShare(series), lossesOf(series));
  if (!incidents.length) return [sound, tile("Incidents", el("span", { className: "good" }, "None"), "")];
  const open = incidents.filter((each) => !incident.isOver(each)).length;
  const reasons = countsByReason(incidents).map(([reason, count]) => `${format.count(count)} ${REASONS[reason].toLowerCase()}`);
  const worst = lanesOf(series, incidents).find(({ symbol }) => symbol !== "*");
  return [
    sound,
    tile("Incidents", format.count(incidents.length) + (open ? `, ${format.count(open)} open` : ""), reasons.join(", ")),
    ...(worst ? [tile("Worst series", tileLink(() => onPick(worst.own[0]), worst.symbol), `${soundShare([worst])} sound; ${counted(worst.own.length, "incident")}`)] : []),
  ];
}

/** Round times, each with its label. */
function timelineTicks(from, to, most) {
  const step = UNITS.h * (TICK_HOURS.find((hours) => (to - from) / (hours * UNITS.h) <= most) ?? TICK_HOURS.at(-1));
  const ticks = [];
  for (let time = Math.ceil(from / step) * step; time < to - (to - from) / most / 1.5; time += step) {
    const text = new Date(time).toISOString();
    ticks.push([time, time % UNITS.d ? text.slice(11, 16) : to - from > 300 * UNITS.d ? text.slice(0, 7) : text.slice(5, 10)]);
  }
  return ticks;
}

function drawTimeline(series, incidents, { start, end }, { whole, onPick }) {
  const [from, to] = [start, end].map(Date.parse);
  const across = (time) => `${(100 * (time - from)) / (to - from)}%`;
  const lanes = lanesOf(series, incidents);
  const mark = (each) => {
    const title = `${incident.name(each)}, ${format.time(each.since)} · ${incident.summary(each)}${incident.isOver(each) ? "" : " (open)"}`;
    const node = el("button", {
      type: "button", value: each.id, title, tabIndex: -1, className: incident.isOver(each) ? "" : "open", onclick: () => onPick(each),
      style: `left: min(${across(Date.parse(each.since))}, 100% - 4px); width: ${across(from + 1000 * each.seconds)}`,
    });
    node.dataset.reason = each.reason;
    return node;
  };
  const lane = (each) => el("div", { className: "lane" },
    symbolButton(incident.name(each), () => onPick(each.own[0])),
    el("div", { className: "track" }, ...each.own.map(mark)),
    el("span", { className: "share", title: each.bars ? lossesOf([each]) : "" }, each.bars ? soundShare([each]) : ""));
  const ticks = timelineTicks(from, to, innerWidth > 700 ? 12 : 5).map(([time, label]) => el("span", { style: `left: ${across(time)}` }, label));
  const axis = el("div", { className: "lane axis muted" }, el("div", { className: "ticks" }, ...ticks), el("span", { className: "share" }, "Sound"));
  const shown = whole || lanes.length <= 1.5 * FIRST_SERIES ? lanes : lanes.slice(0, FIRST_SERIES);
  $("timeline").replaceChildren(axis, ...shown.map(lane));
  Object.assign($("all-lanes"), { hidden: shown === lanes, textContent: `Show ${format.count(lanes.length - FIRST_SERIES)} more` });
  const spared = series.length - lanes.filter(({ bars }) => bars).length;
  $("spared").textContent = spared ? `${format.count(spared)} of ${format.count(series.length)} series had no incident of their own.` : "";
}

const INCIDENT_COLUMNS = [
  { name: "series", heading: "Series", key: incident.name, cell: (each) => symbolButton(incident.name(each)) },
  { name: "reason", heading: "Reason", key: incident.reason, cell: incident.reason },
  { name: "since", heading: "Since", key: ({ since }) => since, cell: ({ since, interval }) => (interval.endsWith("d") ? since.slice(0, 10) : format.time(since)) },
  { name: "lasted", heading: "Length", key: ({ lasted }) => lasted, cell: (each) => [incident.isOver(each) ? "" : el("b", { className: "bad" }, "open "), incident.length(each)] },
  { name: "detail", heading: "Detail", cell: incident.detail },
  { name: "bars", heading: "Bars", cell: ({ lasted }) => `${format.count(lasted)} bar${lasted === 1 ? "" : "s"}` },
];

function drawIncidentTable(incidents, { sort, descending, length }, { onPick, onSort }) {
  const { key } = INCIDENT_COLUMNS.find(({ name }) => name === sort);
  const sorted = incidents.toSorted((a, b) => ((key(a) > key(b)) - (key(a) < key(b))) * (descending ? -1 : 1));
  patch($("incident-headings"), INCIDENT_COLUMNS.map(({ name, heading, key: sortable }) => el("th", {
    className: name, scope: "col", ariaSort: name === sort ? (descending ? "descending" : "ascending") : null,
  }, sortable ? el("button", { type: "button", onclick: () => onSort(name) }, heading) : heading)));
  $("incidents").replaceChildren(...sorted.slice(0, length).map((each) => {
    const line = el("tr", { onclick: () => onPick(each) }, ...INCIDENT_COLUMNS.map(({ name, cell }) => el("td", { className: name }, ...[cell(each)].flat())));
    Object.assign(line.dataset, { id: each.id, reason: each.reason });
    return line;
  }));
  $("more-incidents").hidden = sorted.length <= length;
  $("no-incidents").hidden = sorted.length > 0;
}

/** The timeline and the table, under one filter. Gives a function that marks an incident in both. */
function setUpIncidents(series, incidents, summary, firstRows, onPick) {
  const view = { sort: "lasted", descending: true, length: firstRows, reason: null, whole: false, selected: null };
  const select = (id) => {
    view.selected = id;
    for (const line of $("incidents").children) line.classList.toggle("selected", line.dataset.id === id);
    for (const mark of $("timeline").querySelectorAll(".track button")) mark.classList.toggle("selected", mark.value === id);
  };
  const show = (change) => {
    Object.assign(view, { length: firstRows }, change);
    const search = $("incident-search").value.trim().toLowerCase();
    const wanted = incidents.filter(({ reason }) => reason === (view.reason ?? reason));
    for (const button of $("reasons").children) button.ariaPressed = button.dataset.reason === view.reason;
    drawTimeline(series, wanted, summary, { whole: view.whole, onPick });
    $("spared").hidden = Boolean(view.reason);
    drawIncidentTable(wanted.filter((each) => incident.name(each).toLowerCase().includes(search)), view, {
      onPick, onSort: (sort) => show({ sort, descending: sort === view.sort ? !view.descending : sort === "lasted" }),
    });
    if (view.length === firstRows) $("incident-rows").scrollTop = 0;
    select(view.selected);
  };
  $("reasons").append(...countsByReason(incidents).map(([reason, count]) => {
    const button = el("button", { type: "button", onclick: () => show({ reason: view.reason === reason ? null : reason }) }, `${REASONS[reason]} ${format.count(count)}`);
    button.dataset.reason = reason;
    return button;
  }));
  $("incident-search").oninput = () => show();
  $("all-lanes").onclick = () => show({ whole: true });
  $("more-incidents").onclick = () => show({ length: view.length + 200 });
  show();
  return select;
}
