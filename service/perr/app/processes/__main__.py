from perr.app.processes.child import main

main()
