"""Any exchange whose candles or trades ccxt can stream.

exchange    the vendor: its symbols, listing and links
quirks      what ccxt does not know of an exchange
client      ccxt's objects, their addresses and their errors
history     pages of candles, as far back as the exchange goes
stream      which connection has each symbol, and which symbol an error is about
connection  one set of websockets, and what comes on them
candles     one symbol's candles, the exchange's own or made from its trades
"""
