"""Finding the groups: prewhitening, the scan, the test, and the rules that cut."""
