"""What real plants add to wear: failures that follow an intervention, and the calendar."""
