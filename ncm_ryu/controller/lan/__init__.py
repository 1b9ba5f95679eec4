"""What any switched LAN does: unicast between hosts, and flooding of broadcasts without loops."""
