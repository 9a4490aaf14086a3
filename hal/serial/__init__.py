"""Serial ports, and settle's own binary protocol on them."""
