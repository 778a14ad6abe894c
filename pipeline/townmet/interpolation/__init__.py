"""From stations to targets. Every method has the interface of `base.Method`."""
