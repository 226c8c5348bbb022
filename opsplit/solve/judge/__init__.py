"""The judge: it alone makes the status, the error, the distances and the message.

`verdict` measures each proposal, and says whether another route should go on. `ruling` turns the
last verdict into a status, with the errors that are `unseen` in any distance, and with the
`distances` to the sets as given. `report` words it, and `feasibility` applies `max_gap`.
"""
