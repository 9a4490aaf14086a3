"""Reading other instruments' recordings, and finding the steps in them."""
