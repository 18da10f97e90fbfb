"""What runs in SUMO's own process. Nothing else imports libsumo."""
