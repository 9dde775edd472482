"""`--rate auto`: congestion control that ignores the losses of any one receiver."""
