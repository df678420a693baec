"""Episodes: spells in which a device's readings part from what was usual before.

`evidence` gathers the readings and what may explain them, `slots` averages them by the hour, `usual` says
how far each hour lies from like days, `signs` scores that, and `detector` opens and closes episodes.
Start at `detector`.
"""
