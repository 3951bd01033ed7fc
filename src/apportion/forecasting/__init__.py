"""``apportion forecast``: the engine's forecast of a history, as a table and a page."""
