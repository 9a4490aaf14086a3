"""`settle identify --trace`: the model from a recording, with no rig."""
