"""What crosses between a site and the coordinator: messages, signatures, invitations and rosters."""
