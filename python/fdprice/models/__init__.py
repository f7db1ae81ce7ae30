"""The models that ship. Import them from `fdprice`; these modules are private."""
