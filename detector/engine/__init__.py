"""The deterministic core that every front end shares. It has no clock and no I/O.

`core.Engine.push` takes a bar through four steps, each in the file of its name:

1. `admit`: reject what is late, repeated or out of hours, and resample the rest.
2. `measure`: the return, the local σ, the day's σ and the Lee-Mykland statistic.
3. `detect`: show those features to each detector in `stages/`.
4. `outcome`: turn what they found into events, in order.
"""
