"""An axis that stays open between commands, which reach it through a Unix socket."""
