"""What columns and months are called, in vendors' files and in other languages."""

import re
import unicodedata
from functools import lru_cache

# Within a role, an earlier name wins over a later one.
_ROLES = {
    "time": """time timestamp datetime opentime starttime tsevent windowstart timeperiodstart
        gmttime utctime localtime timeutc dateutc datetimeutc date tradedate tradingday day datum
        data fecha dato tarih tanggal zeitstempel zeitpunkt zeit uhrzeit heure hora ora godzina
        czas tijd tid saat дата время 日期 时间 交易日期 日付 日時 時刻 날짜 일자 dates datadate
        dlycaldt caldt tradedt trddt pdate observationdate pricedate timem tsrecv unix epoch ts dt
        mtu t""",
    "end_time": "closetime endtime timeperiodend",
    "close": """close closelast closeprice closingprice closing schluss schlusskurs cloture
        fermeture cierre chiusura fechamento zamkniecie slot slotkoers stangning kapanis закрытие
        收盘 收盘价 終値 종가 last lastprice letzter dernier ultimo zuletzt pxlast pxclose
        priceclose dlyclose dlyprc prc prccd prccm trdprc1 sdqclose clsprc pprice clspric ltp
        lasttradedprice lasttradeprice tradeprice 现价 最新价 현재가 adjclose adjustedclose settle
        settlement pxsettle settleprice dayaheadprice
        price kurs cours precio prezzo preco cena koers цена mid
        midprice pxmid value c""",
    "bid": "bid bidclose closebid bidc bidprice bidpx bidpx00 bestbid pxbid bp geld",
    "ask": """ask askclose closeask askc askprice askpx askpx00 bestask pxask ap brief offer
        offerprice ofr""",
    "volume": """volume vol tickvol tickvolume realvolume totalvolume pxvolume acvoluns cshtrd
        dlyvol sdqvolume dnshrtrd pvolume size qty quantity amount turnover volumen umsatz wolumen
        объем 成交量 成交额 出来高 거래량 v""",
    "dividend": "dividends dividend dividendamount divcash divamt exdividend divd",
    "split": "stocksplits splits split splitcoefficient splitfactor splitratio",
    "factor": "adjfactor adjustmentfactor cfacpr dlycumfacpr ajexdi sdqadjfactor 复权因子",
    "contract": """instrumentid contract contractcode contractmonth contractsymbol frontmonth
        expiry expiration expirydate expirationdate deliverymonth rawsymbol localsymbol 合约""",
    "symbol": """symbol ticker sym tickersymbol symbole simbolo pair instrument code tscode stock
        asset security ric tic symroot tckrsymb tradingsymbol secid sinfowindcode windcode stkcd
        fsymid isin permno gvkey тикер символ 代码 股票代码 証券コード 銘柄 종목코드 name s""",
    "open": """open openprice openingprice opening eroffnung erster ouverture apertura abertura
        otwarcie открытие pxopen priceopen openprc prcod dlyopen 开盘 开盘价 始値 시가 o""",
    "high": """high highprice hoch haut plushaut maximo maxima massimo najwyzszy максимум pxhigh
        pricehigh askhi prchd dlyhigh 最高 最高价 高値 고가 h""",
    "low": """low lowprice tief bas plusbas minimo minima najnizszy минимум pxlow pricelow bidlo
        prcld dlylow 最低 最低价 安値 저가 l""",
    "other": "spread vwap trades transactions change chg openinterest oi ret retx shrout",
}
_MAYBE_VENUE = "(venue|exchange|exch|(data)?source|vendor|provider|broker|feed|mic)(id|name|code)?"
_MONTHS = """
    january januar janvier enero gennaio janeiro janv ene gen janner
    february februar fevrier febrero febbraio fevereiro fevr fev
    march marz mars marzo marco mrz
    april avril abril aprile avr abr
    may mai mayo maggio maio mag
    june juni juin junio giugno junho giu
    july juli juillet julio luglio julho juil lug
    august aout agosto ago
    september septembre septiembre settembre setembro sept set
    october oktober octobre octubre ottobre outubro okt ott out
    november novembre noviembre novembro
    december dezember decembre diciembre dicembre dezembro dez dic
"""
MONTHS = {
    name: number
    for number, names in enumerate(map(str.split, _MONTHS.strip().splitlines()), 1)
    for name in (names[0][:3], *names)
}


def plain(text: str) -> str:
    """Lower case, without accents."""
    parts = unicodedata.normalize("NFKD", text.casefold())
    return "".join(part for part in parts if not unicodedata.combining(part))


_NAMES = {
    plain(name): (role, rank)
    for role, names in _ROLES.items()
    for rank, name in enumerate(names.split())
}


@lru_cache(maxsize=4096)
def role_of(label: str) -> tuple[str | None, int]:
    """A header's role and its rank there. `<CLOSE>`, `4. close` and `Close (USD)` are one."""
    return _NAMES.get(bare_label(label), (None, 0))


def bare_label(label: str) -> str:
    bare = re.sub(r"[(\[].*?[)\]]|^\s*\d+[a-z]?\. ", "", plain(label[:100]))
    return re.sub(r"[\W_]+", "", bare)


def names_of(role: str) -> list[str]:
    """As bare labels, the best first."""
    return plain(_ROLES[role]).split()


def is_venue(label: str) -> bool:
    return bare_label(label) == "venue"


def may_be_venue(label: str) -> bool:
    """As often, these name a listing, the place of one trade, or how a row was fetched."""
    return bool(re.fullmatch(_MAYBE_VENUE, bare_label(label)))


def is_adjusted_close(label: str) -> bool:
    return bool(re.fullmatch(r"(?i)\W*(\d\. )?(adj\w*\W*close|close\W?_?adj\w*)\W*", label))


def owner_of_close(label: str) -> str | None:
    """`AAPL` for a header such as `AAPL.Close` or `close_AAPL`."""
    match = re.fullmatch(r"(?i)(.+)[ ._:-]close|close[ ._:-](.+)", label)
    return (match[1] or match[2]) if match and role_of(label)[0] is None else None


def known_words(text: str) -> int:
    return sum(role_of(word)[0] is not None for word in re.findall(r"[^\W\d]{2,}", text))
