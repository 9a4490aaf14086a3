"""State feedback with an observer and a load estimate. docs/observer.md gives the method."""
