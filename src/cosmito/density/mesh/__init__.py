"""The cosmic-ray fields of a non-linear run, as quadratic B-splines on meshes that adapt to the packets."""
