"""Those who sent no signal: nowcasts, totals that include them, and sensitivity to silence."""
