"""Whatever yields recordings: export readers, public layouts, simulated plants."""
