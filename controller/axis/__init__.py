"""An axis that stays open, and takes commands while it runs."""
