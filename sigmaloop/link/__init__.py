"""An attacked link: its codes, packets, faults and receiving end."""
