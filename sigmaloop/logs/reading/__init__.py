"""From a log as people have it to signals at equal steps. Whatever is changed is noted."""
