"""What the report says: functions from results to chapters. `report.contents` lists them."""
