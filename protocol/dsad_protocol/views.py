from dsad_protocol.membership import KnownNetwork as KnownNetwork  # TEMP
