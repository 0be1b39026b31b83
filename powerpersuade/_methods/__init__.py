"""The methods behind `solve`. `base` has their interface, and `table` picks one."""
