"""The `dptost-site` command. Commands import their libraries when they run, which keeps `--help` quick."""
