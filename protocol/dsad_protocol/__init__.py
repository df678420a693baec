"""How agents run one fit together, through crashes, lost links and restarts.

Start with `node.Node`, the state machine of one agent: events go in and actions come out, with no socket,
clock or file. `membership` derives the `view` of who takes part, `epochs` numbers the fits of a view, and
`run` resumes one fit as its frames arrive. The node is handed a `learner`, whose fit is a coroutine that
awaits the rounds and sums of `collective`. Sums travel masked, in `lanes`.
Nothing here knows any statistics.
"""
