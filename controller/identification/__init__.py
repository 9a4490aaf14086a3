"""From a record of voltage and position to a model of the plant. It is pure maths."""
