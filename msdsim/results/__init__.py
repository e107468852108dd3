"""What the commands give: plain figures that become JSON, CSV, text and HTML. Nothing here computes."""
