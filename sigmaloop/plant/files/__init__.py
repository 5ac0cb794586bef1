"""From what engineers have (tables, files, system objects) to the matrices of a plant."""
