// Groups events into episodes: a symbol's that belong together, or a whole market's.

const SHOCKS = ["jump", "move", "spike", "gap", "swing"];
const LASTS = 30; // Bars after its furthest price, as in messages.
const UNITS = { s: 1e3, m: 6e4, h: 36e5, d: 864e5 };

const barLength = ({ interval }) => parseInt(interval) * UNITS[interval.at(-1)];
const extent = (event) => event.swing ?? event;
const inDifferences = (event) => event.difference !== undefined;
const returnOf = (leg) => leg.difference ?? leg.return;
const length = (event) => Math.abs(returnOf(extent(event)));
const stands = (event) => event.status !== "retracted";
const lastsUntil = (event) => Date.parse(event.swing?.end ?? event.time) + LASTS * barLength(event);

/** Oldest first. Each has a `head` for its row, the `lead` that is charted, and what is `inside`. */
export function episodesOf(events) {
  const marketsFirst = (a, b) => a.time.localeCompare(b.time) || (b.kind === "market") - (a.kind === "market");
  const episodes = [];
  const latest = new Map();
  for (const event of events.toSorted(marketsFirst)) {
    const going = (key) => [latest.get(key)].find((each) => each?.until >= Date.parse(event.time));
    const own = `${event.interval} symbol ${event.symbol}`;
    const bar = `${event.interval} bar ${event.time}`;
    const way = `${event.interval} market ${event.return > 0}`;
    const market = event.kind === "market";
    const withMarket = inDifferences(event) ? undefined : going(bar) ?? going(way);
    let episode = market ? going(way) : SHOCKS.includes(event.kind) && (withMarket ?? going(own));
    if (!episode) {
      episodes.push((episode = { first: event, lead: event, until: lastsUntil(event), events: new Map() }));
      if (market || SHOCKS.includes(event.kind)) latest.set(market ? way : own, episode);
    }
    episode.events.set(event.id, event);
    if (market) {
      latest.set(bar, episode);
      // A mover's own event may have left the table. If it has not, it takes this place.
      for (const mover of event.movers) episode.events.set(mover.id, { ...event, ...mover, kind: "jump", status: "alerted" });
    }
    if (market === (episode.first.kind === "market") && stands(event) && (!stands(episode.lead) || length(event) > length(episode.lead))) {
      Object.assign(episode, { lead: event, until: Math.max(episode.until, lastsUntil(event)) });
    }
  }
  return episodes.map(described);
}

function described({ first, lead, events }) {
  const all = [...events.values()];
  const rarities = all.filter((e) => stands(e) && e.rarity).map((e) => e.rarity).sort((a, b) => a - b);
  if (first.kind === "market") {
    const inside = all.filter((e) => e !== lead).sort((a, b) => Math.abs(a.return) - Math.abs(b.return));
    return { head: { ...lead, id: first.id, time: first.time, rarity: rarities[rarities.length >> 1] }, lead, inside };
  }
  if (all.length === 1) return { head: first, lead, inside: [] };
  const status = ["provisional", "confirmed", "retracted"].find((each) => all.some((e) => e.status === each));
  const whole = wholeReturn(lead, all.filter(stands));
  const head = {
    ...lead, id: `episode ${first.id}`, kind: "episode", time: first.time, status, count: all.length,
    ...(inDifferences(lead) ? { difference: whole } : { return: whole, change: Math.expm1(whole) }),
    rarity: rarities.at(-1), volume_ratio: extent(lead).volume_ratio,
  };
  return { head, lead, inside: all };
}

/** The longest run from where one of them started to the furthest price of the same or a later one. */
function wholeReturn(lead, events) {
  const sign = Math.sign(lead.return);
  const legs = events.filter((e) => Math.sign(e.return) === sign).map(extent);
  const between = (from, to) => (inDifferences(lead) ? to.price - from.price : Math.log(to.price / from.price));
  const runs = legs.flatMap((from, index) => legs.slice(index).map((to) => returnOf(from) + between(from, to)));
  return sign * Math.max(length(lead), ...runs.filter(Number.isFinite).map((run) => sign * run));
}
