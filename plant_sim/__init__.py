"""An electrolyzer, its tank and the grid, served as a PLC."""
