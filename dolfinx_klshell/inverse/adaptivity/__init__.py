"""Material meshes that follow the field."""
