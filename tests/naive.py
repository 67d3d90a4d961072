"""Slow and obvious versions of the fast paths."""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from itertools import accumulate
from types import SimpleNamespace

import numpy as np


def lee_mykland(returns, window):
    statistics = []
    for i, value in enumerate(returns):
        if i < window - 1:
            statistics.append(math.nan)
            continue
        products = [abs(returns[j] * returns[j - 1]) for j in range(i - window + 2, i)]
        variance = math.pi / 2 * math.fsum(products) / len(products)
        statistics.append(value / math.sqrt(variance) if variance else math.nan)
    return np.array(statistics)


def autoencoder_score(window, reconstructed, present, centre, floor):
    """The window has a row for each bar, with its return first and then its wicks."""
    residuals = (window - reconstructed) * present[:, None]
    others = np.square(residuals).sum() - residuals[centre, 0] ** 2
    return abs(residuals[centre, 0]) / math.sqrt(others / (present.sum() - 1) + floor**2)


def ewma(values, rate):
    """After each value: the plain mean, until that would move more slowly than `rate`."""
    means, mean = [], 0.0
    for count, value in enumerate(values, 1):
        mean += max(1 / count, rate) * (value - mean)
        means.append(mean)
    return np.array(means)


def half_life(bars):
    return 1 - 0.5 ** (1 / bars)


def gap_probability(z):
    """Bayes's rule for two t distributions with 4 degrees of freedom."""
    from scipy.stats import t

    value = z * math.sqrt(math.pi / 2)
    usual, unusual = 0.98 * t.pdf(value, 4), 0.02 * t.pdf(value, 4, scale=8)
    return unusual / (usual + unusual)


def daily_measures(r):
    """One session's figures, straight from the formulas of docs/daily.md."""
    n, a = len(r), np.abs(r)

    def mu(p):
        return 2 ** (p / 2) * math.gamma((p + 1) / 2) / math.gamma(1 / 2)

    def multipower(terms, power):
        return sum(np.prod(a[i : i + terms]) ** power for i in range(n - terms + 1))

    rv, bv = sum(r**2), math.pi / 2 * multipower(2, 1)
    medians = sum(np.median(a[i : i + 3]) ** 2 for i in range(n - 2))
    tq = n * n / (n - 2) * mu(4 / 3) ** -3 * multipower(3, 4 / 3)
    exact = list(map(Decimal, r))
    swap = 2 * sum(x.exp() - 1 - x for x in exact)
    omega = mu(6) / 9 * max(n**3 / (n - 3) * mu(1.5) ** -4 * multipower(4, 1.5), bv**3)
    pairs = sum((r[i] + r[i + 1]) ** 4 for i in range(0, n - 1, 2))
    pairs += n % 2 * min(2 * r[-1] ** 4, r[-1] ** 4 + 3 * (bv / n) ** 2)
    small = r[a <= 5 * math.sqrt(bv / n)]
    a4, a8 = (n ** (p / 2 - 1) / mu(p) * sum(small**p) for p in (4, 8))
    return {
        "returns": n,
        "rv": rv,
        "bv": bv,
        "medrv": math.pi / (6 - 4 * math.sqrt(3) + math.pi) * n / (n - 2) * medians,
        "rs_down": sum(r[r < 0] ** 2),
        "rs_up": sum(r[r > 0] ** 2),
        "jump_share": max(1 - bv / rv, 0),
        "bns": math.sqrt(n)
        * (1 - bv / rv)
        / math.sqrt((math.pi**2 / 4 + math.pi - 5) * max(1, tq / bv**2)),
        "jo": n * bv / math.sqrt(omega) * float(1 - sum(x * x for x in exact) / swap),
        "aj": (pairs / sum(r**4) - 2) / math.sqrt(160 / 3 / n * max(1, a8 / a4**2)),
    }


DOWN, UP = -1, 1


class Prices:
    """One symbol's measured bars, numbered from 0, and what is believed of their prices.

    Later bars can show a price false, so each question says which bar is the last one `known`.
    """

    def __init__(self, bars):
        self.bars = bars
        self.clock = list(accumulate(bar.span for bar in bars))  # Missing bars count too.
        self.day, date = [], bars[0].day
        for bar in bars:  # A day begins with its first change of price.
            new = bar.day != date and bar.log_return != 0
            self.day.append((self.day[-1] if self.day else 0) + new)
            date = bar.day if new else date
        self.runs_to, self.runs_on = cache(self.runs_to), cache(self.runs_on)

    def is_false(self, n, price, known):
        known = min(known, n + 20)  # By then every mark is final.
        return n >= 0 and self.bars[known].marks[price] >> (known - n) & 1

    def is_stray(self, n, way, known):
        """The bar that comes back from a bad print opens in it, so its wicks are false too."""
        prices = (n, "high" if way == UP else "low"), (n, "close"), (n - 1, "close")
        return any(self.is_false(m, price, known) for m, price in prices)

    def close(self, n, known):
        return None if self.is_false(n, "close", known) else self.bars[n].close

    def extreme(self, n, way):
        """True or false."""
        price = self.bars[n].high if way == UP else self.bars[n].low
        return self.bars[n].close if math.isnan(price) else price

    def furthest(self, n, way, known):
        return self.close(n, known) if self.is_stray(n, way, known) else self.extreme(n, way)

    def cuts(self, n):
        """Whether no run may go on through that bar."""
        return self.bars[n].after_break or self.bars[n].routine

    def length(self, m, n):
        """The bars of a run from close m to bar n. Over missing bars the last close stands."""
        return self.clock[n] - self.clock[m + 1] + 1

    def starts(self, n, within, known):
        """The believed closes of its session from which a run reaches bar n in so many bars."""
        for m in reversed(range(n)):
            if self.cuts(m + 1) or self.length(m, n) > within:
                return
            if self.close(m, known):
                yield m

    def runs_to(self, n, within, known):
        """The longest run that ends in bar n. `None` asks for one from before the last break."""
        if within:
            starts = self.starts(n, within, known)
        else:
            near = [m for m in range(max(n - 15, 0), n) if self.length(m, n) <= 15]
            starts = [m for m in near if self.bars[m + 1].after_break][-1:]
        closes = [close for m in starts if (close := self.close(m, known))]
        ends = [(way, price) for way in (DOWN, UP) if (price := self.furthest(n, way, known))]
        return max([0, *(way * math.log(end / close) for close in closes for way, end in ends)])

    def runs_on(self, day, until, within, known):
        """The longest run of that day, up to the bar `until`."""
        bars = range(self.day.index(day), until + 1)
        return max(self.runs_to(n, within, min(known, n + 20)) for n in bars)

    def daily_runs(self, until, within, known, today):
        """The longest run of each of the last 250 days, up to the bar `until`."""
        days = range(max(today - 249, 0), self.day[until] + 1)
        ends = [self.day.index(day + 1) - 1 for day in days[:-1]] + [until]
        return [
            self.runs_on(day, end, within, min(known, end + 20))
            for day, end in zip(days, ends, strict=True)
        ]


@dataclass(eq=False)
class Episode:
    """It leaves from the close of the bar `first`, and holds the bars up to `last`."""

    way: int
    first: int
    last: int
    seed: int
    """The bar that it began around,"""
    begun: int
    """the bar at which it was noticed,"""
    born: float = 0.0
    """and its length then."""
    open: bool = True
    name: tuple | None = None
    """The kind and bar of its first event."""
    shown: float = 0.0
    """The greatest length that its events have shown, as far as that is still believed."""
    told: float = 0.0
    """The same, but an event of the present bar counts only with its own return."""
    alert: SimpleNamespace | None = None
    """Its latest move or swing."""


class Tracker:
    """Episodes and their events, for one symbol in log returns, and bars of up to a day.

    It leaves out the routine moves that fail to come back.

    `shocks` are the jumps and gaps. Each has a `kind`, a `status`, a `log_return`, the `bar` that
    it is about, and the bar at which it was `published`. `events` are those and the tracker's own.
    """

    def __init__(self, bars, shocks, round_the_clock):
        self.bars, self.prices, self.round_the_clock = bars, Prices(bars), round_the_clock
        self.episodes, self.spikes, self.events = [], [], []
        self.earliest = {DOWN: 0, UP: 0}
        for n, bar in enumerate(bars):
            self.known, due = n, [shock for shock in shocks if shock.published == n]
            if bar.after_break or bar.span > 8:  # All that went before is settled first.
                self.now = n - 1
                self.join([shock for shock in due if shock.bar < n])
                self.settle(end_all=True, wait=0)
                due = [shock for shock in due if shock.bar == n]
            self.now = n
            for episode in self.episodes:
                if episode.open:
                    self.follow(episode)
            self.join(due)
            if bar.warm and not bar.routine:
                wick = self.long_wick()
                repeated = wick if wick and self.is_late_report(wick) else None
                if wick and not repeated:
                    self.spikes.append((n, wick))
                    self.publish_spike(n, wick, "provisional")
                self.find_run(unless=repeated)
            self.settle(end_all=bar.ends_session, wait=bar.pending)

    # Where an episode begins and ends.

    def episode_at(self, n, way):
        """The oldest that holds bar n in that direction, or else a new one."""
        holders = [e for e in self.episodes if e.way == way and e.first < n <= e.last]
        return min(holders, key=lambda e: e.last) if holders else self.begin(n, way)

    def begin(self, n, way):
        """It reaches back over up to 9 bars, as long as each adds 3% of bar n on average."""
        prices, drift = self.prices, 0.03 * abs(self.gone(n - 1, self.prices.extreme(n, way)))
        gains = {}
        for m in reversed(range(self.earliest[way], n)):
            lead_in = prices.clock[n - 1] - prices.clock[m]
            if prices.cuts(m + 1) or lead_in > 9:
                break
            if prices.close(m, self.known):
                gains[m] = way * self.gone(m, self.bars[n - 1].close) - drift * lead_in
        episode = Episode(way, max(gains, key=gains.get, default=n - 1), n, n, self.known)
        episode.born = self.extent(episode, n).length or self.extent(episode, n, True).length
        if n < self.now:  # A jump that was found late takes in the bars since, and ends.
            for m in range(n + 1, self.now + 1):
                taken = any(e.way == way and e.first < m <= e.last for e in self.episodes)
                if taken or prices.cuts(m) or self.is_undone(episode, m - 1):
                    break
                episode.last = m
            self.end(episode)
        self.episodes.append(episode)
        return episode

    def follow(self, episode):
        """It ends after 10 bars with no further price, or at 45 bars; across a break, at 15."""
        clock, extent = self.prices.clock, self.extent(episode, self.now - 1)
        episode.told = episode.shown = min(episode.shown, extent.length)
        stalled = clock[self.now] - clock[extent.bar] > 10
        too_long = clock[self.now] - clock[episode.first] > (15 if self.across(episode) else 45)
        if stalled or too_long or self.prices.cuts(self.now):
            self.end(episode)
        elif self.is_void(episode, extent):
            episode.open = False
        else:
            episode.last = self.now

    def end(self, episode):
        """The next in its direction may not leave from before its furthest bar."""
        furthest = self.extent(episode, episode.last).bar
        episode.open, self.earliest[episode.way] = False, max(self.earliest[episode.way], furthest)

    def is_undone(self, episode, n):
        close = self.prices.close(n, self.known)
        return close and episode.way * self.gone(episode.first, close) <= 0

    def is_void(self, episode, extent):
        return extent.length < episode.born / 2

    def across(self, episode):
        return self.bars[episode.first + 1].after_break

    # How far it has gone, and how rare that is.

    def gone(self, m, price):
        return math.log(price / self.bars[m].close)

    def extent(self, episode, last, as_it_seemed=False):
        """Its furthest price up to the bar `last`, and the most that it went within 10 bars."""
        prices, way, first = self.prices, episode.way, episode.first
        extent = SimpleNamespace(bar=first, price=self.bars[first].close, length=0, steepest=0)
        for n in range(first + 1, last + 1):
            price = prices.extreme(n, way) if as_it_seemed else prices.furthest(n, way, self.known)
            if price and way * self.gone(first, price) > extent.length:
                extent.bar, extent.price, extent.length = n, price, way * self.gone(first, price)
                for m in range(first, n):
                    if prices.close(m, self.known) and prices.length(m, n) <= 10:
                        extent.steepest = max(extent.steepest, way * self.gone(m, price))
        return extent

    def sigma(self, episode):
        """The week's, from before it began if it was known by then."""
        own = (self.bars[n].week_sigma for n in (episode.first, episode.seed))
        return next((sigma for sigma in own if sigma > 0), 0.01)

    def size(self, episode, extent):
        """Across a break it counts for 0.4, rising with its length from 4.5% to 0.8 at 9%."""
        weight = 0.4 * min(max(extent.length / 0.045, 1), 2) if self.across(episode) else 1
        return max(weight * extent.steepest / self.sigma(episode), 0.01)

    def rank(self, episode, extent):
        """Among the runs up to its start. Those of that day count as they seemed when it began."""
        prices, first, today = self.prices, episode.first, self.prices.day[self.now]
        bars = prices.clock[extent.bar] - prices.clock[first]
        kind = None if self.across(episode) else next((k for k in (1, 5, 15) if bars <= k), 45)
        runs = prices.daily_runs(first, kind, self.known, today)[:-1]
        runs.append(prices.runs_on(prices.day[first], first, kind, episode.begun))
        rank, within = 1 + sum(run >= extent.length * (1 - 1e-6) for run in runs), kind or 15
        largest = max(*runs, 3 * self.sigma(episode) * math.sqrt(within))
        rarity = min(len(runs) / rank * max(extent.length / largest, 1) ** 3, 365)
        return {"rank": rank, "days": len(runs), "within": max(within, bars), "rarity": rarity}

    # What is published.

    def join(self, shocks):
        for shock in shocks:
            episode = self.episode_at(shock.bar, UP if shock.log_return > 0 else DOWN)
            episode.told = max(episode.told, abs(shock.log_return))
            to_close = episode.way * self.gone(episode.first, self.bars[shock.bar].close)
            episode.born = min(episode.born, to_close)  # A stray wick cannot void a true close.
            self.publish(shock.kind, shock.bar, shock.status, episode, episode.last)

    def long_wick(self):
        """Its way, if a believed high or low went 7.5 of the day's σ, and the close not half."""
        bar, found = self.bars[self.now], []
        for way, wick in ((DOWN, bar.lower_wick), (UP, bar.upper_wick)):
            kept = max(way * bar.log_return, 0)
            far = wick > kept and wick + kept >= 7.5 * bar.spike_sigma
            if far and not self.prices.is_stray(self.now, way, self.known):
                found.append((wick + kept, way))
        return max(found)[1] if found else None

    def is_late_report(self, way):
        """They come in runs, so a wick is one unless it passes the spikes that await a verdict."""
        waiting = [self.prices.extreme(n, way) for n, other in self.spikes if other == way]
        return any(way * (self.prices.extreme(self.now, way) - price) <= 0 for price in waiting)

    def find_run(self, unless):
        """A run of k bars, up to 10, is news from 12 σ k^0.2."""
        n, prices = self.now, self.prices
        runs = [
            (way * self.gone(m, price) / sigma / prices.length(m, n) ** 0.2, way)
            for way in (DOWN, UP)
            if (price := prices.furthest(n, way, self.known))
            for m in prices.starts(n, 10, self.known)
            if m >= self.earliest[way]
            and (sigma := self.bars[m + 1].week_sigma * self.bars[m + 1].widening) > 0
        ]
        statistic, way = max(runs, default=(0, UP))
        if statistic < 12 or way == unless:
            return
        episode = self.episode_at(n, way)
        extent = self.extent(episode, n)
        if self.round_the_clock and statistic < 15.5 and self.rank(episode, extent)["rarity"] < 5:
            return
        if extent.bar == n and extent.length >= 1.25 * episode.told:
            self.raise_alert(episode, extent.length)

    def raise_alert(self, episode, length):
        """A move has several bars of one session, and its close keeps half. Others are swings."""
        n, close = self.now, self.prices.close(self.now, self.known)
        before = self.extent(episode, n - 1).length if episode.alert else 0
        if episode.alert and episode.alert.open:
            self.judge_alert(episode, n - 1)
        several = n > episode.first + 1 and not self.across(episode)
        kept = close and episode.way * self.gone(episode.first, close) >= length / 2
        kind, least = "move" if several and kept else "swing", max(before * (1 + 1e-6), length / 2)
        episode.alert = SimpleNamespace(kind=kind, bar=n, least=least, open=True)
        self.publish(kind, n, "provisional", episode, n)

    def judge_alert(self, episode, last):
        """It stands if half of it is still believed, and more than there was without its bar."""
        alert = episode.alert
        status = "confirmed" if self.extent(episode, last).length > alert.least else "retracted"
        alert.open = False
        self.publish(alert.kind, alert.bar, status, episode, last)

    def settle(self, end_all, wait):
        """A verdict comes `wait` bars after its bar. A move or swing waits for its episode too."""
        for n, way in [spike for spike in self.spikes if self.now - spike[0] >= wait]:
            self.spikes.remove((n, way))
            stray = self.prices.is_stray(n, way, self.known)
            self.publish_spike(n, way, "retracted" if stray else "confirmed")
        for episode in self.episodes:
            if episode.open and (end_all or self.is_undone(episode, self.now)):
                self.end(episode)
            alert = episode.alert
            if alert and alert.open and not episode.open and self.now - alert.bar >= wait:
                self.judge_alert(episode, episode.last)

    def publish_spike(self, n, way, status):
        episode = self.episode_at(n, way)
        episode.told = max(episode.told, abs(self.gone(n - 1, self.prices.extreme(n, way))))
        self.publish("spike", n, status, episode, episode.last)

    def publish(self, kind, n, status, episode, last):
        """With its episode up to the bar `last`. One that proved false is shown as it seemed."""
        episode.name = episode.name or (kind, n)
        extent = self.extent(episode, last)
        episode.shown = max(episode.shown, extent.length)
        if self.is_void(episode, extent):
            extent = self.extent(episode, last, as_it_seemed=True)
        self.events.append(
            {"published": self.known, "bar": n, "kind": kind, "status": status}
            | {"episode": episode.name, "start": episode.first, "end": extent.bar}
            | {"price": extent.price, "return": episode.way * extent.length}
            | {"size": self.size(episode, extent), **self.rank(episode, extent)}
        )
