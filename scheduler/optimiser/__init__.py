"""The scheduling model, and the search for its optimum. `docs/planning.md` states both."""
